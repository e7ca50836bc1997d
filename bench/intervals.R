# Prints the seconds of survfit, or the median of five survreg fits: Rscript intervals.R NAME FILE ROWS.
# The file holds rows of doubles: the lower end or 0, the upper end or Inf, and any covariates.
suppressMessages(library(survival))
args <- commandArgs(trailingOnly = TRUE)
rows <- matrix(readBin(args[2], "double", file.size(args[2]) / 8), as.numeric(args[3]), byrow = TRUE)
ends <- ifelse(rows[, 1:2] > 0 & rows[, 1:2] < Inf, rows[, 1:2], NA)
y <- Surv(ends[, 1], ends[, 2], type = "interval2")
x <- rows[, -(1:2)]
seconds <- function(call) system.time(call)[["elapsed"]]
cat(switch(args[1],
  survfit = seconds(survfit(y ~ 1)),
  survreg = median(replicate(5, seconds(survreg(y ~ x, dist = "lognormal"))))
))

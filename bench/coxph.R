# Prints the median seconds of coxph on rows of doubles: log entry, log exit, event, 5 covariates.
suppressMessages(library(survival))
args <- commandArgs(trailingOnly = TRUE)
values <- readBin(args[1], "double", file.size(args[1]) / 8)
rows <- as.data.frame(matrix(values, ncol = 8, byrow = TRUE))

# timefix = FALSE skips the merging of near ties, which is in coxph's favour.
fit <- function() coxph(Surv(V1, V2, V3) ~ V4 + V5 + V6 + V7 + V8, rows, timefix = FALSE)
invisible(fit())
cat(median(replicate(as.integer(args[2]), system.time(fit())[["elapsed"]])))

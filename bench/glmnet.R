# Prints the median seconds of three five-fold Cox lassos: Rscript glmnet.R NAME FILE ROWS.
# The file holds rows of doubles: the entry, the exit, the event and the covariates.
suppressMessages({ library(glmnet); library(survival) })
args <- commandArgs(trailingOnly = TRUE)
rows <- matrix(readBin(args[2], "double", file.size(args[2]) / 8), as.numeric(args[3]), byrow = TRUE)
y <- if (any(rows[, 1] > 0)) Surv(rows[, 1], rows[, 2], rows[, 3]) else Surv(rows[, 2], rows[, 3])
x <- rows[, -(1:3)]
depth <- switch(args[1], default = list(), short = list(nlambda = 42, lambda.min.ratio = 0.1))
fit <- function() do.call(cv.glmnet, c(list(x, y, family = "cox", nfolds = 5), depth))
set.seed(1)
cat(median(replicate(3, system.time(suppressWarnings(fit()))[["elapsed"]])))

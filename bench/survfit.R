# Prints the seconds of survfit on rows of doubles: time, event, left censored.
suppressMessages(library(survival))
path <- commandArgs(trailingOnly = TRUE)[1]
rows <- matrix(readBin(path, "double", file.size(path) / 8), ncol = 3, byrow = TRUE)
low <- ifelse(rows[, 3] == 1, NA, rows[, 1])
high <- ifelse(rows[, 2] + rows[, 3] == 1, rows[, 1], NA)
cat(system.time(survfit(Surv(low, high, type = "interval2") ~ 1))[["elapsed"]])

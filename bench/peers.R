# Times one R fit: Rscript peers.R NAME FILE ROWS ENTRIES LABELS.
# Prints the first and later seconds, and the peak MB.
# The file holds columns of doubles: log entry, log exit, event, the covariates, and any labels.
args <- commandArgs(trailingOnly = TRUE)
needs <- c(coxph = "survival", agreg.fit = "survival", bj = "rms", aftsrr = "aftgee")[[args[1]]]
if (!suppressMessages(require(needs, character.only = TRUE, quietly = TRUE))) quit(status = 3)
suppressMessages(library(survival))

values <- matrix(readBin(args[2], "double", file.size(args[2]) / 8), as.numeric(args[3]))
labels <- values[, ncol(values)]
if (args[5] != "none") values <- values[, -ncol(values)]
x <- values[, -(1:3), drop = FALSE]
rows <- data.frame(entry = exp(values[, 1]), exit = exp(values[, 2]), died = values[, 3], x = x)
rm(values)
outcome <- if (args[4] == "1") "Surv(entry, exit, died)" else "Surv(exit, died)"
model <- reformulate(c(names(rows)[-(1:3)], if (args[5] == "strata") "strata(labels)"), outcome)
y <- with(rows, Surv(entry, exit, died))

fit <- switch(args[1],
  # timefix = FALSE skips the merging of near ties, which is in coxph's favour.
  coxph = function() coxph(model, rows, timefix = FALSE),
  agreg.fit = function() {
    agreg.fit(x, y, NULL, NULL, NULL, coxph.control(), NULL, "efron", NULL, resid = FALSE)
  },
  bj = function() bj(model, rows),
  aftsrr = function() aftsrr(model, rows, se = "ISCF")
)
laps <- c()
while (length(laps) < 2 || sum(laps[-1]) < 1 || (length(laps) < 4 && tail(laps, 1) < 3)) {
  began <- Sys.time()
  found <- fit()
  laps <- c(laps, as.numeric(Sys.time() - began, units = "secs"))
}
stopifnot(all(is.finite(unlist(if (args[1] == "aftsrr") found$beta else found$coefficients))))
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) * 1024 / 1e6
cat("\n", laps[1], median(laps[-1]), peak)

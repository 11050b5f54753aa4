# Time an R peer on each series of a CSV file: Rscript fit.R PEER IN.csv OUT.csv
# Loading packages and a first fit are not timed.

segmented_3 <- function(series) {
  # A search that gives up has still taken its time.
  try(segmented::segmented(lm(value ~ position, data = series), seg.Z = ~position, npsi = 3), silent = TRUE)
  list()
}

# R's choice and its AICc, and R's own AICc for the order in the columns p, d and q.
auto_arima <- function(series) {
  regressors <- as.matrix(series[startsWith(names(series), "x")])
  regressors <- regressors[, colSums(is.na(regressors)) == 0, drop = FALSE]
  best <- forecast::auto.arima(series$value, xreg = regressors, seasonal = FALSE, allowdrift = FALSE)
  given <- c(series$p[1], series$d[1], series$q[1])
  aicc <- function(method) {
    tryCatch(
      forecast::Arima(series$value, given, xreg = regressors, method = method)$aicc,
      error = function(problem) Inf
    )
  }
  c(as.list(forecast::arimaorder(best)), aicc = best$aicc, given_aicc = min(aicc("CSS-ML"), aicc("ML"), 1e300))
}

arguments <- commandArgs(trailingOnly = TRUE)
fit <- list(segmented_3 = segmented_3, auto_arima = auto_arima)[[arguments[1]]]
invisible(loadNamespace(if (arguments[1] == "auto_arima") "forecast" else "segmented"))
rows <- read.csv(arguments[2], colClasses = c(series_id = "character"))
panel <- split(rows, rows$series_id)
set.seed(0)
invisible(fit(panel[[1]]))
results <- lapply(panel, function(series) {
  seconds <- system.time(result <- fit(series), gcFirst = FALSE)[["elapsed"]]
  data.frame(c(list(series_id = series$series_id[1], seconds = seconds), result))
})
write.csv(do.call(rbind, results), arguments[3], row.names = FALSE)

"""Arrays in; value, scores and Hessian out. No pandas and no statsmodels."""

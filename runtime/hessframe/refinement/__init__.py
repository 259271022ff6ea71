"""What follows a solve: the correction to fourth order, and the estimate of the error."""

"""From the tables as read to the trips that an estimator sees."""

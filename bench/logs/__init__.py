"""Reading, calibration and prediction on logs."""

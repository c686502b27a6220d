"""The figures and tables of Samuel, Diskin and Wiesel, "Learning to Detect", remade."""

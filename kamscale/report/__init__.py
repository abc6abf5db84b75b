"""Plots, players and the HTML report. Private: `kamscale` exports what users call."""

"""What a fit returns, and what can be learnt from it."""

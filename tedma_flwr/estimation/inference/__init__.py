"""The figures that a fitted model gives: averages, a meta-analysis and tests of modifiers."""

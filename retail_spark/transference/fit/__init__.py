"""Find communities of substitutes, and fit a model to each in every store."""

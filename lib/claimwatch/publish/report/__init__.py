"""The pages that people read: one offline HTML file each, drawn from a run's tables."""

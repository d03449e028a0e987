"""The renderers, which turn a document into HTML, LaTeX, PDF, Word, figures and exported tables."""

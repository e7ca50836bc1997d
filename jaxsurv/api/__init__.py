"""What `import jaxsurv` offers: thin functions and result classes over `analysis` and `render`."""

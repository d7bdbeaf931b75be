// @ts-check
// It runs before the page is drawn, so that a dark page never flashes white at a telescope.

document.documentElement.dataset.theme = localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");

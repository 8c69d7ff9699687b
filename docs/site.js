// The search reads a leading dash as "without", and refuses two. Drop a flag's dashes, so that it is found.
document.querySelector(".md-search__input").addEventListener("input", ({ target }) => {
  if (target.value.includes("--")) target.value = target.value.replaceAll("--", "");
});

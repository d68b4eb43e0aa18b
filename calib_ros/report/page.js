
// Puts the view that turns in place of the still one, with a switch for each layer.
const figure = document.getElementById("cell");
const view = new View(figure.querySelector("canvas"), JSON.parse(document.getElementById("scene").text));
for (const box of figure.querySelectorAll("input")) {
  view.setVisible(box.name, box.checked);
  box.addEventListener("change", () => view.setVisible(box.name, box.checked));
}
view.reset();
figure.classList.add("live");

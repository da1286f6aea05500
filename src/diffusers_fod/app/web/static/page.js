() => {
  // Gradio's own editor lets its bin and its Undo take the photo away, and paints on any swipe. This one keeps each
  // photo's list of edits, in fractions of its longer side, which the server draws at full size.
  const part = (selector) => document.querySelector(`#mask ${selector}`);
  const press = (id) => document.getElementById(id).click();
  const allEdits = {}, actions = [];
  let view = {}, layer = null, active = null;
  const edits = () => (allEdits[view.key] ??= []);

  function draw() {
    const canvas = part("canvas"), pen = canvas.getContext("2d"), side = Math.max(canvas.width, canvas.height);
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.globalCompositeOperation = "source-over";
    if (layer) pen.drawImage(layer, 0, 0, canvas.width, canvas.height);
    Object.assign(pen, { strokeStyle: "#ff00ff", lineCap: "round", lineJoin: "round" });
    for (const stroke of edits().slice(edits().findLastIndex((edit) => edit.clears) + 1)) {
      pen.globalCompositeOperation = stroke.erases ? "destination-out" : "source-over";
      pen.lineWidth = (stroke.width + (stroke.erases ? 0 : 2 * view.growth)) * side;
      pen.beginPath();
      for (const [x, y] of [stroke.points[0], ...stroke.points]) pen.lineTo(x * side, y * side);
      pen.stroke();
    }
  }

  function extend(event) {
    const box = part("canvas").getBoundingClientRect(), side = Math.max(box.width, box.height);
    active.points.push([(event.clientX - box.left) / side, (event.clientY - box.top) / side]);
    draw();
  }

  function finish(isKept) {
    if (!active) return;
    if (!isKept) edits().pop();
    active = null;
    draw();
    press("refresh");
  }

  document.addEventListener("pointerdown", (event) => {
    if (!event.isPrimary) return finish(false); // A second finger means a pinch, not a stroke.
    if (event.target !== part("canvas") || event.button || part("[value=scroll]").checked) return;
    edits().push((active = { erases: part("[value=erase]").checked, width: part("[type=range]").value / 100, points: [] }));
    extend(event);
  });
  document.addEventListener("pointermove", (event) => active && extend(event));
  for (const name of ["pointerup", "pointercancel"]) document.addEventListener(name, () => finish(name === "pointerup"));
  document.addEventListener("click", ({ target: { dataset: { action } } }) => {
    if (action === "clear") edits().push({ clears: view.layers });
    else if (action === "undo") edits().pop();
    else return action && actions.push(action) && press(action.startsWith("accept") ? "restore" : "act");
    draw();
    press("refresh");
  });
  // Gradio's slider would take swipes and pinches for its own zooming, which loses the picture.
  for (const name of ["touchstart", "touchmove"]) {
    const isOurs = ({ target, touches }) => target.closest("#result") && (touches.length > 1 || !target.closest(".outer"));
    document.addEventListener(name, (event) => isOurs(event) && event.stopPropagation(), true);
  }

  async function watchServer() {
    const isUp = await fetch(location.href, { method: "HEAD" }).then(() => true, () => false);
    const notice = document.getElementById("offline");
    if (isUp) notice?.remove();
    else if (!notice) {
      const textContent = "The server has stopped. Start it again, then reload this page.";
      document.body.append(Object.assign(document.createElement("div"), { id: "offline", role: "alert", textContent }));
    }
    setTimeout(watchServer, 4000);
  }
  watchServer();

  window.fod = {
    refresh: () => press("refresh"),
    message: (acts) => JSON.stringify({ edits: allEdits, action: (acts && actions.shift()) || "" }),
    async show(message) {
      if (!message) return;
      const given = JSON.parse(message), image = Object.assign(new Image(), { src: given.layer });
      if (given.photo) part("img").src = given.photo;
      await image.decode();
      if (given.key !== view.key) part("[value=scroll]").checked = true;
      if (given.layers.some((name) => !view.layers?.includes(name))) part("").open = true;
      [view, layer] = [given, image];
      Object.assign(part("canvas"), { width: image.width, height: image.height });
      part(".picture").style.setProperty("--aspect", image.width / image.height);
      draw();
    },
    save(file) {
      if (file) Object.assign(document.createElement("a"), { href: file.url, download: file.orig_name }).click();
    },
  };
}

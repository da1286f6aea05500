() => {
  // Gradio's own editor lets its bin and its Undo take the photo away, and paints on any swipe. This one keeps a list
  // of strokes, in shares of the photo's longer side, which the server draws at full size.
  const part = (selector) => document.querySelector(`#mask ${selector}`);
  let strokes = [], active = null, found = null;

  function draw() {
    const canvas = part("canvas"), pen = canvas.getContext("2d"), side = Math.max(canvas.width, canvas.height);
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.globalCompositeOperation = "source-over";
    if (found) pen.drawImage(found, 0, 0, canvas.width, canvas.height);
    Object.assign(pen, { strokeStyle: "#ff00ff", lineCap: "round", lineJoin: "round" });
    for (const stroke of strokes) {
      pen.globalCompositeOperation = stroke.erases ? "destination-out" : "source-over";
      pen.lineWidth = stroke.width * side;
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

  document.addEventListener("pointerdown", (event) => {
    if (event.target !== part("canvas") || event.button) return;
    active = { erases: part("[value=erase]").checked, width: part("[type=range]").value / 100, points: [] };
    strokes.push(active);
    extend(event);
  });
  document.addEventListener("pointermove", (event) => active && extend(event));
  for (const name of ["pointerup", "pointercancel"]) document.addEventListener(name, () => (active = null));
  document.addEventListener("click", (event) => {
    if (!event.target.matches("#mask button")) return;
    strokes = event.target.dataset.action === "undo" ? strokes.slice(0, -1) : [];
    draw();
  });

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
    strokes: () => JSON.stringify(strokes),
    showPhoto(address) {
      const image = part("img");
      [strokes, found, part("").open] = [[], null, false];
      image.onload = () => {
        Object.assign(part("canvas"), { width: image.naturalWidth, height: image.naturalHeight });
        part(".picture").style.setProperty("--aspect", image.naturalWidth / image.naturalHeight);
        draw();
      };
      if (address) image.src = address;
      else image.removeAttribute("src");
    },
    async showFound(address) {
      found = address ? Object.assign(new Image(), { src: address }) : null;
      if (found) {
        await found.decode();
        part("").open = true;
      }
      draw();
    },
    save(file) {
      if (file) Object.assign(document.createElement("a"), { href: file.url, download: file.orig_name }).click();
    },
  };
}

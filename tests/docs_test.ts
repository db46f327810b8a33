import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { loadConfig } from "../agent/config/mod.ts";
import { derivedPages } from "../deploy/write_docs.ts";
import { execHandler } from "../handlers/mod.ts";
import { bytes, captureLog, pki, tempDir, text } from "./support/basics.ts";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const read = (path) => readFileSync(ROOT + path, "utf8");
const codeBlock = (path, language) =>
  new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``).exec(read(path))[1];

Deno.test("each test that the conformance page names exists", () => {
  const tests = readdirSync(`${ROOT}tests`, { recursive: true })
    .filter((path) => path.endsWith(".ts")).map((path) => read(`tests/${path}`)).join("");
  const titles = [...tests.matchAll(/test\(\s*["`](.*)/g)].map(([, title]) => title);
  const [annex] = read("docs/conformance.md").split("## Where the standard");
  const names = [...annex.matchAll(/\| `(.*)` +\|$/gm)].map(([, name]) => name);
  assert(names.length > 25);
  assert.deepEqual(
    names.filter((name) => !titles.some((title) => title.startsWith(name))),
    [],
  );
});

Deno.test("the README's config is valid", async () => {
  using dir = tempDir();
  dir.write("clinic-ca.pem", (await pki()).authority.pem);
  dir.write("password.txt", "secret\n");
  assert.deepEqual(
    loadConfig(dir.write("config.json", codeBlock("README.md", "jsonc"))).warnings,
    [],
  );
});

Deno.test("each modem recipe is a valid config", () => {
  using dir = tempDir();
  const recipes = read("docs/deploy.md").match(/(?<=```jsonc\n)"modem"[^`]*/g);
  assert(recipes.length >= 3);
  for (const recipe of recipes) {
    const { modem } = loadConfig(dir.write("config.json", `{ "services": [], ${recipe} }`));
    assert.equal(modem.apn, "iot.example");
  }
});

Deno.test("the manual's handler works", async () => {
  using dir = tempDir();
  const script = codeBlock("docs/handlers.md", "sh").replace("/var/lib/phg-agent", dir.path);
  const handler = execHandler({
    id: "note",
    command: ["sh", "-c", script],
    timeoutSeconds: 60,
    maxOutputBytes: 99,
  });
  const command = { id: "7", attempt: 1, service: "s", payload: bytes("note"), ...captureLog() };
  const response = await handler.handle({ ...command, signal: new AbortController().signal });
  assert.deepEqual([JSON.parse(text(response)), dir.read("notes/7")], [{ saved: "7" }, "note"]);
});

Deno.test("the pages that derive from the code are current (else run: deno task docs)", () => {
  for (const [name, text] of Object.entries(derivedPages())) {
    assert.equal(read(`docs/${name}`), text, name);
    assert.doesNotMatch(text, /undefined/);
  }
});

const PAGES = ["README.md", ...readdirSync(`${ROOT}docs`).map((name) => `docs/${name}`)]
  .filter((path) => path.endsWith(".md"));

Deno.test("each link in the manual leads to a file, and to a heading in it", () => {
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)]
      .map(([, title]) => title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
      const path = file ? join(dirname(page), file) : page;
      return !existsSync(ROOT + path) || (anchor && !anchorsOf(path).includes(anchor));
    }).map(([link]) => `${page}: ${link}`)
  );
  assert.deepEqual(broken, []);
});

Deno.test("each source file that the guide for developers names exists", () => {
  const paths = [
    ...read("docs/development.md").matchAll(/`((?:agent|modem|handlers|lib|tests)\/.*?)`/g),
  ];
  assert(paths.length > 25);
  assert.deepEqual(paths.map(([, path]) => path).filter((path) => !existsSync(ROOT + path)), []);
});

Deno.test("each page of the manual has a row in the README's table", () => {
  const [, table] = read("README.md").split("## Manual");
  assert.deepEqual(PAGES.slice(1).filter((page) => !table.includes(`](${page})`)), []);
});

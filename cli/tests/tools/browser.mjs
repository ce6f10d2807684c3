// A headless Chromium that reaches nothing beyond this machine.
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

export async function withPage(use, options = {}) {
  const browser = await chromium.launch({
    executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
    args: ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  });
  try {
    await use(await browser.newPage({ viewport: { width: 1200, height: 800 }, serviceWorkers: "block", ...options }));
  } finally {
    await browser.close();
  }
}

import { execFile, execFileSync } from 'node:child_process';
import { chmodSync, cpSync, mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

/** Gives the run one temporary folder, with a copy of the program that every user can reach. */
export default function setup() {
  process.umask(0o022);
  const root = mkdtempSync(join(tmpdir(), 'kitesync-test-'));
  chmodSync(root, 0o755);
  const needed = execFileSync('npm', ['ls', '--omit=dev', '--all', '--parseable'], { encoding: 'utf8' })
    .trim()
    .split('\n');
  const packages = needed.slice(1).map((path) => path.slice(needed[0].length + 1));
  for (const part of [
    'dist',
    'examples',
    'package.json',
    'test/support/local-shell',
    'test/support/hosts-shell',
    ...packages,
  ]) {
    cpSync(part, join(root, 'program', part), { recursive: true });
  }
  execFileSync('chmod', ['-R', 'a+rX', root]);
  process.env.TEST_ROOT = root;
  process.env.TEST_KITESYNC = join(root, 'program/dist/kitesync.js');
  process.env.TEST_SHELL = join(root, 'program/test/support/local-shell');
  // vitest is still stopping the last worker, and reports it as hung if this blocks for ten seconds.
  return () => promisify(execFile)('sh', ['-c', 'rm -rf "$0" || { chmod -R u+rwX "$0" && rm -rf "$0"; }', root]);
}

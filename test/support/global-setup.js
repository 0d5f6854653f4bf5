import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Gives the run one temporary folder, with a copy of the program that every user can reach. */
export default function setup() {
  process.umask(0o022);
  const root = mkdtempSync(join(tmpdir(), 'kitesync-test-'));
  chmodSync(root, 0o755);
  const needed = execFileSync('npm', ['ls', '--omit=dev', '--all', '--parseable'], { encoding: 'utf8' })
    .trim()
    .split('\n');
  const packages = needed.slice(1).map((path) => path.slice(needed[0].length + 1));
  for (const part of ['dist', 'examples', 'package.json', 'test/support/local-shell', ...packages]) {
    cpSync(part, join(root, 'program', part), { recursive: true });
  }
  execFileSync('chmod', ['-R', 'a+rX', root]);
  process.env.TEST_ROOT = root;
  process.env.TEST_KITESYNC = join(root, 'program/dist/kitesync.js');
  process.env.TEST_SHELL = join(root, 'program/test/support/local-shell');
  if (process.getuid() !== 0) console.log('Not root: tests of owners, devices, mounts, chroot and sshd are skipped.');
  return () => {
    execFileSync('chmod', ['-R', 'u+rwX', root]);
    execFileSync('rm', ['-rf', root]);
  };
}

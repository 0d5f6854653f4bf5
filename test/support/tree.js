import { createCipheriv, createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { deviceNumber } from '../../src/engine/storage/backends/linux/stat-buffer.ts';
import { AT_FDCWD, loadLibc } from '../../src/engine/sys/libc.ts';
import { isRoot, NOBODY } from './run.js';

/** Fixtures are dated well in the past, so that any time after this was set by a copy. */
export const OLD = 1_500_000_000;
const RECENT = 1_700_000_000n * 10n ** 9n;

const bytes = (path) => Buffer.from(path, 'latin1');

/** The same bytes for the same seed. */
export function noise(length, seed = 0) {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Takes mknod's arguments. Running mknod itself would be a twentieth of the suite's time. */
function makeNode(path, words) {
  const [kind, major = 0, minor = 0] = words.split(' ');
  const type = { p: fs.constants.S_IFIFO, c: fs.constants.S_IFCHR, b: fs.constants.S_IFBLK }[kind];
  if (loadLibc().mknodat(AT_FDCWD, bytes(`${path}\0`), type | 0o666, deviceNumber(Number(major), Number(minor))) < 0)
    throw new Error(`cannot make ${path}`);
}

/**
 * Makes a tree from `{ path: content }`. A path that ends in a slash is a directory. In place of content an object may
 * give `data`, `link`, `hardLink` or `node` (mknod's arguments), with `mode`, `owner` and `time`.
 */
export function build(root, spec) {
  const times = new Map([[root, OLD]]);
  const modes = [];
  for (const [name, value] of Object.entries(spec)) {
    const item = typeof value === 'string' || Buffer.isBuffer(value) ? { data: value } : value;
    const path = `${root}/${name}`.replace(/\/$/, '');
    fs.mkdirSync(bytes(name.endsWith('/') ? path : path.replace(/\/[^/]*$/, '')), { recursive: true });
    for (let at = name.indexOf('/'); at > 0; at = name.indexOf('/', at + 1)) {
      if (!times.has(`${root}/${name.slice(0, at)}`)) times.set(`${root}/${name.slice(0, at)}`, OLD);
    }
    if (item.link) fs.symlinkSync(bytes(item.link), bytes(path));
    else if (item.hardLink) fs.linkSync(bytes(`${root}/${item.hardLink}`), bytes(path));
    else if (item.node) makeNode(path, isRoot ? item.node : 'p');
    else if (!name.endsWith('/')) fs.writeFileSync(bytes(path), item.data ?? '', 'latin1');
    if (item.owner && isRoot) fs.lchownSync(bytes(path), ...item.owner);
    if (item.mode !== undefined) modes.unshift([path, item.mode]);
    if (!item.hardLink) times.set(path, item.time ?? OLD);
  }
  for (const [path, time] of times) fs.lutimesSync(bytes(path), OLD, time);
  for (const [path, mode] of modes) fs.chmodSync(bytes(path), mode);
  return root;
}

/** Gives a tree to the user that `unprivileged` runs programs as. */
export function giveAway(path) {
  if (!isRoot) return;
  fs.lchownSync(bytes(path), NOBODY, NOBODY);
  if (fs.lstatSync(bytes(path)).isDirectory()) for (const child of names(path)) giveAway(`${path}/${child}`);
}

/** One line for each entry under `root`, with all that a copy should keep. */
export function snapshot(root, { atimes = false, holes = false, nanos = true } = {}) {
  const lines = {};
  const firstNames = new Map();
  const visit = (name) => {
    const path = bytes(`${root}/${name}`);
    const stat = fs.lstatSync(path, { bigint: true });
    const time = (value) => (value > RECENT && value < RECENT * 2n ? 'recent' : nanos ? value : value / 10n ** 9n);
    const facts = [stat.mode.toString(8), `${stat.uid}:${stat.gid}`, time(stat.mtimeNs)];
    if (atimes && stat.isFile()) facts.push(time(stat.atimeNs));
    if (holes && stat.isFile()) facts.push(stat.blocks * 1024n < stat.size ? 'sparse' : 'dense');
    if (stat.isFile()) facts.push(stat.size, createHash('md5').update(fs.readFileSync(path)).digest('hex'));
    if (stat.isSymbolicLink()) facts.push(fs.readlinkSync(path, 'latin1'));
    if (stat.rdev) facts.push(stat.rdev);
    if (firstNames.has(stat.ino)) facts.push(`= ${firstNames.get(stat.ino)}`);
    else firstNames.set(stat.ino, name);
    lines[name] = facts.join(' ');
    if (stat.isDirectory())
      for (const child of fs.readdirSync(path, 'latin1').sort()) visit(name === '.' ? child : `${name}/${child}`);
  };
  visit('.');
  return lines;
}

export const read = (root, name) => fs.readFileSync(bytes(`${root}/${name}`), 'latin1');
export const names = (root, name = '.') => fs.readdirSync(bytes(`${root}/${name}`), 'latin1').sort();

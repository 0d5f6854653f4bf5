import { existsSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { program, run, sandbox } from './run.js';
import { build, names, read } from './tree.js';

export const KITEDIST = program('kitedist');

/** The words that choose each transport. */
export const TRANSPORTS = { 'stock rsync': [], 'protocol 6': ['-p', KITEDIST] };

/** Each host is a directory under `hosts/`. One that has none cannot be reached, and `silent` never answers. */
const TOOLS = {
  'bin/shell': {
    mode: 0o755,
    data: `#!/bin/sh
[ "$1" != -l ] || shift 2
[ "$1" != silent ] || exec sleep 100
cd "hosts/$1" 2>/dev/null || { echo "no route to $1" >&2; exit 255; }
shift
HOME=$PWD exec sh -c "$*"
`,
  },
  'bin/sendmail': { mode: 0o755, data: '#!/bin/sh\n{ echo "$*"; cat; } >> "$(dirname "$0")/../mail"\n' },
};

/** A directory with `tree` and the hosts `a` and `b`, and a way to run a Distfile in it. */
export function distScene(tree, transport = []) {
  const cwd = build(sandbox(), { 'hosts/a/': {}, 'hosts/b/': {}, ...TOOLS, ...tree });
  const env = { RSH: `${cwd}/bin/shell`, PATH: `${cwd}/bin:${process.env.PATH}`, HOME: cwd };
  const dist = (distfile, args = '', options = {}) => {
    if (distfile !== undefined) writeFileSync(`${cwd}/Distfile`, distfile, 'latin1');
    const words = Array.isArray(args) ? args : args.split(' ').filter(Boolean);
    return run(KITEDIST, [...transport, ...words], { cwd, ...options, env: { ...env, ...options.env } });
  };
  return { cwd, dist, env, has: (path) => existsSync(`${cwd}/${path}`) };
}

/** `publish` makes the sources a new version, and `served` gives each host's. */
export function releaseScene(tree = {}, transport = []) {
  const scene = distScene(tree, transport);
  let time = 1_600_000_000;
  return {
    ...scene,
    publish: (version) => build(scene.cwd, { 'src/V': { data: version, time: time++ } }),
    served: (hosts = 'ab') => [...hosts].map((host) => read(scene.cwd, `hosts/${host}/app/V`)).join(' '),
    releases: (host) => names(scene.cwd, `hosts/${host}`).filter((name) => name.startsWith('app.release-')),
    async expectRun(code, distfile, args, said = '', options = {}) {
      const { code: actual, stdout, stderr } = await scene.dist(distfile, args, options);
      expect([actual, stdout + stderr], args).toEqual([code, expect.stringMatching(said)]);
      return stdout;
    },
  };
}

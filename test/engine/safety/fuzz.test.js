// Damages sound input of each format that we parse. Only typed errors may come out. `npm run fuzz` goes on for longer.
import { spawn } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { Duplex, PassThrough, Readable, Writable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { afterEach, expect, test } from 'vitest';
import { loadConfig } from '../../../src/daemon/config/load.ts';
import { parseDatabaseConfig } from '../../../src/engine/checksum-db/config.ts';
import { SyncError } from '../../../src/engine/core/errors.ts';
import { Filter } from '../../../src/engine/filter/filter.ts';
import { gitignoreRules } from '../../../src/engine/filter/gitignore.ts';
import { NO_FILES, parseRules } from '../../../src/engine/filter/parse.ts';
import { Options } from '../../../src/engine/options/settings.ts';
import { memoryStorage as scratchStorage } from '../../../src/engine/storage/backends/memory.ts';
import { Paths } from '../../../src/engine/transfer/paths.ts';
import { memoryStorage, serve, sync } from '../../../src/index.ts';
import { DistfileParser } from '../../../src/kitedist/language/parser.ts';
import { Catalog } from '../../../src/kitepup/formats/catalog.ts';
import { decodeManifest } from '../../../src/kitepup/formats/manifest.ts';
import { mergeFragments } from '../../../src/kitepup/host/snippets.ts';
import { NetkiteConfig } from '../../../src/netkite/config.ts';
import * as netkite from '../../../src/netkite/manifest.ts';
import { parseRule } from '../../../src/netkite/server/rule.ts';
import { RSYNC, sandbox, sh } from '../../support/run.js';
import { build, noise } from '../../support/tree.js';

const numRuns = Number(process.env.RUNS ?? 200);
const seed = Number(process.env.SEED ?? 1);
const TIME_CAP = Math.max(120_000, 100 * numRuns);
const MEMORY_CAP = 1024 ** 3;

afterEach(() => expect(process.memoryUsage().rss).toBeLessThan(MEMORY_CAP));

const PIECES = [
  ...'\0\n\r\t \\"\'$*?[]{}()=:;#!/-.,%&~9\xff',
  '\xff\xfe',
  '\xff\xff\xff\x7f',
  '../',
  '**',
  '1e99',
  'null',
  '__proto__',
];
const EDITS = [
  (text, at, span, piece) => text.slice(0, at) + piece + text.slice(at + (span % 2) * piece.length),
  (text, at, span) => text.slice(0, at) + text.slice(at + span),
  (text, at, span) => text.slice(0, at) + text.slice(at, at + span).repeat(span) + text.slice(at),
  (text, at, span) =>
    text.slice(0, at) + String.fromCharCode(text.charCodeAt(at) ^ (1 << (span % 8))) + text.slice(at + 1),
  (text, at, span, piece) => text.slice(0, at) + piece.repeat(span * span) + text.slice(at),
];
const edit = fc.tuple(fc.constantFrom(...EDITS), fc.noBias(fc.nat()), fc.nat(40), fc.constantFrom(...PIECES));

/** `read` must take `sound`, and may throw only what `isTyped` allows for a damaged copy. */
async function fuzz(sound, read, isTyped = (error) => error instanceof SyncError) {
  await read(Buffer.from(sound, 'latin1'), { isSound: true });
  const survives = async (edits) => {
    const text = edits.reduce(
      (before, [apply, at, ...rest]) => apply(before, at % (before.length || 1), ...rest),
      sound,
    );
    try {
      await read(Buffer.from(text, 'latin1'), { isSound: false });
    } catch (error) {
      expect(isTyped(error), error.stack).toBe(true);
    }
  };
  await fc.assert(fc.asyncProperty(fc.array(edit, { minLength: 1, maxLength: 4 }), survives), {
    seed,
    numRuns,
    endOnFailure: true,
  });
}

const file = `${sandbox()}/input`;
const saved = (bytes) => writeFileSync(file, bytes) ?? file;
const matchAll = (rules) =>
  Filter.of(rules, { side: 'sender', basePath: '/', environment: NO_FILES }).match(`a/${'a'.repeat(60)}.o`, false);
const SUM = 'a'.repeat(64);
const catalog = new Catalog();
catalog.add(
  {
    action: 'publish',
    name: 'a',
    version: '1.0.0',
    manifest: { sha256: SUM, size: 1 },
    requires: [{ name: 'b', range: '^1' }],
    conflicts: [],
  },
  'key',
);

test.each([
  [
    'filter rules',
    '- *.o\n+ /a/**/b[!c]/\n:n- .rules\nP,p keep\n-!s a*a*\n!\n',
    (bytes) => matchAll(parseRules([{ kind: 'filter', value: '. f' }], { ...NO_FILES, readFile: () => bytes })),
  ],
  [
    '.gitignore',
    '*.o\n!/a/**/b/\n\\#x\\ \n[a-c]?\n',
    (bytes) => matchAll(gitignoreRules({ path: 'f', content: bytes }, { below: ['a'], above: ['b'] })),
  ],
  [
    'rsyncd.conf',
    'port = 873\n[m]\npath = /%X%\nhosts allow = 10.0.0.0/8 *.a\nauth users = a:ro, @b\nincoming chmod = Dg+s\\\n,F644\n',
    (bytes) => loadConfig(saved(bytes), [], {}),
  ],
  [
    'netkite.conf',
    'port = 1\nmodule = son\nallow = /etc /dev/a:/b\nidle = 5\ntls = yes\n',
    (bytes) => new NetkiteConfig().readFile(saved(bytes)),
  ],
  ['a .rule', 'name = /a/b/\nact = update\ndev = /dev/x\nafter = c d\n', (bytes) => parseRule(bytes, 'f')],
  [
    'a database configuration',
    'dbtype: MySQL\ndbname: a\ndbport: 1 # c\ntransaction: 5\n',
    (bytes) => parseDatabaseConfig(bytes, 'f'),
  ],
  [
    'a Distfile',
    'A = ( a b{1,2} )\nB = $A - ( a )\nl: ( $A$B ./*.c ) -> ( h u@g )\ninstall -oremove,whole x ;\nexcept_pat ( \\\\.o\\$ [a-z]\\\\{2\\\\} ) ;\nspecial a "c" ;\n$B :: s notify n ;\n',
    (bytes) => new DistfileParser(new Paths(scratchStorage(), new Options()), '/').parse(bytes, 'f'),
  ],
  [
    "netkite's manifest",
    `${netkite.encode({ errors: [], warnings: ['w'], items: [['s', 'create', '', '/a', 0o100644, 0, 0, 1, 'a'.repeat(32), SUM]] })}`,
    netkite.decodeManifest,
  ],
  ["kitepup's catalog", `${catalog.encode()}`, Catalog.decode],
  [
    "kitepup's manifest",
    JSON.stringify({
      format: 1,
      name: 'a',
      version: '1.0.0',
      items: [
        { path: 'd', mode: 0o40755 },
        { path: 'd/f', mode: 0o100644, size: 1, sha256: SUM },
      ],
      snippets: [{ path: 's', name: 'n', mode: 1, comment: '#', text: 't\n' }],
      scripts: [],
    }),
    (bytes) => decodeManifest(bytes, { name: 'a', version: '1.0.0' }),
  ],
  [
    'a shared file',
    'a\n# BEGIN kitepup p/n\nb\n# END kitepup p/n\n',
    (bytes) => mergeFragments(bytes.toString('latin1'), [], 'f'),
  ],
])('%s', (_, sound, read) => fuzz(sound, read), TIME_CAP);

const isReported = (error) => error.name === 'KitesyncError' && !error.message.includes('internal error');
const TREE = {
  'src/a': 'a'.repeat(900),
  'src/d/b': noise(50),
  'src/d/hard': { hardLink: 'src/a' },
  'src/link': { link: 'a' },
};

test(
  'a zip file',
  async () => {
    const cwd = build(sandbox(), TREE);
    await sh('zip -qry a.zip src', cwd);
    const read = (bytes) =>
      sync('/', '/', { archive: true, sourceFs: `zip:${saved(bytes)}`, destinationStorage: memoryStorage(1e7) });
    await fuzz(readFileSync(`${cwd}/a.zip`, 'latin1'), read, isReported);
  },
  TIME_CAP,
);

/** Slowly, so that answers follow their questions. A sound stream must pass even on a busy machine, so it is slower yet. */
async function* trickle(bytes, { isSound }) {
  for (let at = 0; at < bytes.length; at += 4) {
    for (let turn = 0; turn < (isSound ? 50 : 1); turn++) await setImmediate();
    yield bytes.subarray(at, at + 4);
  }
}

/** A peer that says `bytes`, hears nothing, and hangs up. */
const replaying = (bytes, kind) =>
  Duplex.from({
    readable: Readable.from(trickle(bytes, kind)),
    writable: new Writable({ write: (_, __, done) => done() }),
  });

/** Records what the client and the server of one transfer say. `start` gives the server's stream. */
async function record(paths, options, start) {
  const said = { client: '', server: '' };
  const tap = (who) => new PassThrough().on('data', (chunk) => (said[who] += chunk.toString('latin1')));
  const connect = (words) => {
    const [forth, back, server] = [tap('client'), tap('server'), start(words)];
    said.words = words;
    forth.pipe(server).pipe(back);
    return Duplex.from({ readable: back.pipe(new PassThrough()), writable: forth });
  };
  await sync(...paths, { ...options, connect });
  return said;
}

const rsync = (words) => {
  const { stdin, stdout } = spawn(RSYNC, words);
  return Duplex.from({ readable: stdout, writable: stdin });
};

test.each([{}, { protocol: 28, compress: true }, { xattrs: true, acls: true, compress: true, incRecursive: false }])(
  'the wire, with %j',
  async (more) => {
    const cwd = build(sandbox(), TREE);
    const options = { archive: true, hardLinks: true, delete: true, checksumSeed: 1, ...more };
    const source = memoryStorage();
    await sync(`${cwd}/src/`, '/src', { archive: true, destinationStorage: source });
    const pull = await record([`peer:${cwd}/src/`, '/'], { ...options, destinationStorage: memoryStorage() }, rsync);
    await fuzz(
      pull.server,
      (bytes, kind) =>
        sync(`peer:${cwd}/src/`, '/', {
          ...options,
          destinationStorage: memoryStorage(1e7),
          connect: () => replaying(bytes, kind),
        }),
      isReported,
    );
    const asked = await record(['peer:/src/', '/'], { ...options, destinationStorage: memoryStorage() }, (words) => {
      const [forth, back] = [new PassThrough(), new PassThrough()];
      void serve(Duplex.from({ readable: forth, writable: back }), words, { storage: source });
      return Duplex.from({ readable: back, writable: forth });
    });
    await fuzz(
      asked.client,
      (bytes, kind) => serve(replaying(bytes, kind), asked.words, { storage: source }),
      isReported,
    );
  },
  TIME_CAP,
);

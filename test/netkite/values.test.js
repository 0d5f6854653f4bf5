import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseDatabaseConfig } from '../../src/engine/checksum-db/config.ts';
import { memoryStorage } from '../../src/engine/storage/backends/memory.ts';
import { readOnly } from '../../src/engine/storage/wrappers/read-only.ts';
import { NetkiteConfig } from '../../src/netkite/config.ts';
import { parseRule } from '../../src/netkite/server/rule.ts';
import { sandbox } from '../support/run.js';

const rule = (text) => parseRule(Buffer.from(text), 'r');

function configOf(text) {
  const path = `${sandbox()}/conf`;
  writeFileSync(path, text);
  const config = new NetkiteConfig('/home/ann');
  config.readFile(path);
  return config;
}

test.each([
  ['/etc/motd  # the banner', '/etc/motd'],
  ['/etc/motd\t; note', '/etc/motd'],
  ['/etc/motd #', '/etc/motd'],
  ['"/a # b" # c', '/a # b'],
  ['/take #1', '/take #1'],
  ['/c#;d', '/c#;d'],
  ['/dev\\x2d1.mount', '/dev\\x2d1.mount'],
])('the value %j is %j, in a rule and in netkite.conf', (written, meant) => {
  const config = configOf(`dest_root = ${written}`);
  expect([rule(`name = ${written}`).name, config.get('dest_root')]).toEqual([meant, meant]);
  expect(configOf(config.format(false)).get('dest_root')).toBe(meant);
});

test('a final backslash swallows no key, and ~ is the home directory', () => {
  expect(rule('name = /a\\\nact = remove\nrun = b \\\n c')).toMatchObject({ name: '/a\\', act: 'remove', run: 'b  c' });
  expect(parseDatabaseConfig(Buffer.from('dbpass: a\\\ndbname: b'), 'f').password).toBe('a\\');
  expect(configOf('dest_root = ~/stage').get('state_path')).toBe('/home/ann/stage/var/lib/netkite');
});

test('the file of -H goes on following the flags', () => {
  const config = configOf(new NetkiteConfig().format(true));
  for (const key of ['dest_root', 'root']) config.set(key, '/try', '');
  for (const key of ['log_file', 'state_path', 'records_path']) expect(config.get(key)).toMatch(/^\/try\//);
});

test.each([
  ['name = /a #note', 'r:1: name "/a #note" is unclear'],
  ['name = /', 'r:1: name "/" is not an absolute path below /'],
  ['name = /a\ntree = perhaps', 'r:2: tree "perhaps" is not yes or no'],
  ['name = /a\ntree = yes\nact = update', 'r:3: a tree cannot have "act = update"'],
  [`name = /a\ntree = yes\nmd5 = ${'0'.repeat(32)}`, 'r:3: md5 is for a file'],
  ['name = /a\nrun = # later', 'r:2: run has no command'],
])('the rule %j is refused', (text, message) => {
  expect(rule(text)).toEqual([expect.stringContaining(message)]);
});

test("a dry run's storage refuses every write", () => {
  const storage = memoryStorage();
  storage.openRoot().makeDirectory('d', 0o755);
  storage.openRoot().openDirectory('d').createFile('f', 0o644);
  const top = readOnly(storage).openRoot();
  const directory = top.openDirectory('d');
  const attributes = 'setOwner setMode setTimes setXattr removeXattr';
  for (const [target, methods] of [
    [
      directory,
      'createFile makeDirectory makeSymlink makeNode makeHardLink rename removeFile removeDirectory openFile',
    ],
    [directory.inode('f'), attributes],
    [directory.openFile('f'), `${attributes} write copyFrom truncate preallocate punchHole`],
  ])
    for (const method of methods.split(' '))
      expect(() => target[method]('f', { write: true }), method).toThrow('Read-only');
});

import { describe, expect, test } from 'vitest';
import { derive } from '../../../src/engine/options/derive.ts';
import { parseCommand, receivingSettings } from '../../../src/engine/options/parse.ts';
import { serverArguments } from '../../../src/engine/options/server-arguments.ts';
import { runtime } from '../../support/inside.js';

const commandOf = (line) => parseCommand([...line.split(' '), 'a', 'b'], runtime);
const settingsOf = (line) => commandOf(line).options;

function receiverOf(line, changes) {
  const command = commandOf(line);
  return receivingSettings(derive(command.options, changes), command, runtime);
}

describe('settings', () => {
  test('are frozen to the last part', () => {
    const settings = derive(settingsOf('-ab --delete-after --exclude=x --link-dest=y'), { remoteOptions: ['-c'] });
    const thawed = (value, path) =>
      typeof value !== 'object'
        ? []
        : [
            ...(Object.isFrozen(value) && [Object, Array].includes(value.constructor) ? [] : [path]),
            ...Object.entries(value).flatMap(([key, part]) => thawed(part, `${path}.${key}`)),
          ];
    expect(thawed(settings, 'settings')).toEqual([]);
  });

  test('are checked again, and get what a change implies', () => {
    expect(() => derive(settingsOf('-t'), { delete: 'any' })).toThrow('--delete does not work without');
    expect(() => derive(settingsOf('-a --delay-updates'), { append: 'trust' })).toThrow('--append cannot be used');
    expect(derive(settingsOf('-a --write-batch=x'), { dryRun: true }).batch).toBeUndefined();
    expect(derive(settingsOf('-a'), { append: 'verify' }).inplace).toBe(true);
  });
});

describe("a local copy's receiver", () => {
  test.for([
    ['-a --delete', { dryRun: true, maxDelete: 3 }],
    ['-a --delete-after --force', { delete: undefined, force: false }],
    ['-a --delete-after -M--update', { delete: 'before', checksum: true }],
    ['-a', { backup: { directory: 'old', suffix: '.1' } }],
    ['-a -M--backup -M--size-only --suffix=.x', { delayUpdates: true }],
    ['-a --munge-links --chmod=u+x --log-file=log', { append: 'verify' }],
    ['-a --munge-links -M--munge-links -M--log-file=far --iconv=latin1,utf-8', {}],
  ])('has what a server would be told: %s with %j', ([line, changes]) => {
    const request = { side: 'receiver', paths: ['b'], clientInfo: '', reader: 'daemon' };
    const { open } = serverArguments(derive(settingsOf(line), changes), request);
    const { asGiven, ...remote } = parseCommand(open, runtime).options;
    expect(receiverOf(line, changes)).toMatchObject(remote);
  });
});

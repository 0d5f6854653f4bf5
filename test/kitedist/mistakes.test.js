import { expect, test } from 'vitest';
import { distScene } from '../support/kitedist.js';

test.each([
  [undefined, '', 'write a Distfile here, name one with -f, or push with -c'],
  ['app -> a b\ninstall app ;', '', 'after "b"; several names go in parentheses'],
  ['app -> ( a, b )', '', 'spaces separate hosts'],
  ['app -> a:/srv/app', '', 'a destination follows the hosts'],
  ['app -> a helthcheck "true" ;', '', 'did you mean healthcheck?'],
  ["app -> a cmdspecial 'true' ;", '', 'expected double quotes around a command'],
  ['HOSTS = a\napp -> $HOSTS', '', 'a longer name needs braces'],
  ['app -> a install to -oatomic ;', '', 'options follow install at once'],
  ['app -> a install -o atomic ;', '', 'options follow install at once'],
  ['app -> a', 'a', 'a host is chosen with -m'],
  ['app -> a', '--dry-run', 'use --check'],
  ['app -> a', '--rsync-path=no-such-program', 'install rsync or kitesync there'],
])('%j with %j says what to do', async (distfile, args, advice) => {
  const { code, stdout, stderr } = await distScene({ 'app/index.html': '' }).dist(distfile, args);
  expect([code, stdout + stderr]).toEqual([1, expect.stringContaining(advice)]);
});

import { expect, test } from 'vitest';
import { NETKITE, netkiteScene, offer } from '../support/netkite.js';
import { run } from '../support/run.js';
import { names } from '../support/tree.js';

test.each([
  ['-o status', 'did you mean --status?'],
  ['-o 127.0.0.1:7002', 'give a port with -p'],
  ['-o 127.0.0.1 web', 'name a module with -m'],
  ['-o --token=nk1', 'a client gives it as --join=TOKEN'],
])('netkite %s says what to do', async (args, advice) => {
  expect(await run(NETKITE, args.split(' '))).toMatchObject({ code: 1, stderr: expect.stringContaining(advice) });
});

test('a round that lacks its module or its server says what to do', async () => {
  const { cwd, client, server } = await netkiteScene(offer('web/x', 'name = /x'));
  expect((await client('-g')).stderr).toContain('name a module with -m');
  const { stdout } = await run(NETKITE, ['--status', '-r', 'root'], { cwd });
  expect(stdout).toMatch(/"--forget=\S+ -m test" drops this row/);
  await server.stop();
  expect((await client('-m web')).stderr).toContain('check that "netkite -s" runs there');
});

test('a file whose rule names a directory is not passed over in silence', async () => {
  const { cwd, client } = await netkiteScene(offer('web/site.conf', 'name = /conf.d/', 'content'));
  expect((await client('-m web')).stderr).toContain('write "name = /conf.d/site.conf"');
  expect(names(cwd, 'host/conf.d')).toEqual([]);
});

import { mkdirSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { startServer } from './daemons.js';
import { freePort, program, run, sandbox, start } from './run.js';
import { build, snapshot } from './tree.js';

export const NETKITE = program('netkite');

/** An upgrade file and its rule, as part of a tree. */
export const offer = (path, rule, content = path) => ({ [`root/${path}`]: content, [`root/${path}.rule`]: rule });

/**
 * A server for the modules under `root/`, and clients that install under `host/`. Unless the server has words of its
 * own, both ends are `--insecure`, so that any client is given any file.
 */
export async function netkiteScene(tree, serverWords) {
  const both = serverWords ? [] : ['--insecure'];
  const cwd = build(sandbox(), tree);
  mkdirSync(`${cwd}/host`, { recursive: true });
  const port = await freePort();
  const serve = async (env) => {
    const server = await startServer(
      NETKITE,
      ['-s', '127.0.0.1', '-p', `${port}`, '-r', 'root', '-x', 'server.log', ...(serverWords ?? both)],
      port,
      { cwd, env },
    );
    onTestFinished(() => void server.child.kill('SIGKILL'));
    return server;
  };
  const words = (args) => [
    '127.0.0.1',
    '-p',
    `${port}`,
    '--dest-root=host',
    '-x',
    'client.log',
    '-X',
    'tmp',
    ...both,
    ...args.split(' '),
  ];
  return {
    cwd,
    port,
    serve,
    words,
    server: await serve(),
    client: (args, options) => run(NETKITE, words(args), { cwd, ...options }),
    startClient: (args) => start(NETKITE, words(args), { cwd }),
    /** What is installed, without times and without netkite's own records. */
    installed: () =>
      Object.fromEntries(
        Object.entries(snapshot(`${cwd}/host`))
          .filter(([path]) => !/^(\.$|var)/.test(path))
          .map(([path, facts]) => [path, facts.split(' ').toSpliced(2, 1).join(' ')]),
      ),
  };
}

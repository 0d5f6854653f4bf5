import { type ByteString, toText } from '../core/bytes.ts';
import type { Environment } from '../options/option.ts';
import { type Command, parseCommand } from '../options/parse.ts';
import type { Terminal } from '../report/terminal.ts';
import { End } from '../session/end.ts';
import { readSecludedArguments, serve } from '../session/server.ts';
import { Connection } from '../transfer/remote/connection.ts';
import { stdioLink } from '../transport/stdio.ts';
import { processHost, stopOnSignals } from './process.ts';

/** `--server`: the end that a client starts through a remote shell. */
export async function runServer(
  words: ByteString[],
  opening: Command,
  env: Environment,
  terminal: Terminal,
): Promise<number> {
  const controller = new AbortController();
  stopOnSignals(controller);
  const host = processHost(env, controller.signal, true);
  const connection = new Connection(stdioLink(), controller.signal);
  const { secludedArgs, charset } = opening.choices;
  const command = secludedArgs
    ? parseCommand([...words, ...(await readSecludedArguments(connection, charset))], host)
    : opening;
  // The first path is the directory that the others start from. Clients have long sent only `.`.
  const [directory = '.'] = command.paths;
  if (directory !== '.') process.chdir(toText(directory));
  const end = new End(command.choices, host);
  const log = end.openLog((line) => terminal.write('warning', `${line}\n`));
  return (await serve(connection, command, end, { errors: terminal, log })).exitCode;
}

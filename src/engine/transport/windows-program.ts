import { statSync } from 'node:fs';
import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError, UsageError } from '../core/errors.ts';
import { probing } from '../core/failures.ts';
import { systemPath, toWindowsPath } from '../core/windows.ts';
import type { Environment } from '../options/option.ts';

const ENDINGS = ['.exe', '.com', '.cmd', '.bat'];

/** The words of a remote shell, with its program found. Node would look in the working directory, which a pull may fill. */
export function findProgram(shell: readonly ByteString[], env: Environment): ByteString[] {
  const words = shell.map((word) => (/^\/cygdrive\/[a-z]\//i.test(word) ? toWindowsPath(word) : word));
  const [first = ''] = words;
  const variable = (name: string) => Object.entries(env).find(([key]) => key.toUpperCase() === name)?.[1];
  const directories = [
    ...(variable('PATH')?.replaceAll('"', '').split(';') ?? []).filter(Boolean),
    `${variable('SYSTEMROOT') ?? 'C:\\Windows'}\\System32\\OpenSSH`,
  ];
  // As everywhere on Windows, a program's path may hold spaces without quotes.
  const candidates = /[\\/]/.test(first)
    ? words.map((_, last) => ({ path: words.slice(0, last + 1).join(' '), used: last + 1 }))
    : directories.map((directory) => ({ path: `${directory}\\${first}`, used: 1 }));
  for (const { path, used } of candidates) {
    const found = (/\.(exe|com|cmd|bat)$/i.test(path) ? [path] : ENDINGS.map((ending) => path + ending)).find(isFile);
    if (found === undefined) continue;
    if (/\.(cmd|bat)$/i.test(found))
      throw new UsageError(`${found} cannot be the remote shell: cmd.exe would take parts of paths for commands`);
    return [toWindowsPath(found), ...words.slice(used)];
  }
  // Whether there is such a program without an ending is for Windows to say.
  if (/[\\/]/.test(first)) return words;
  throw new SyncError(Exit.ipc, `Failed to exec ${first}: No such file or directory (2)`);
}

const isFile = (path: ByteString) => probing(() => statSync(systemPath(path)).isFile());

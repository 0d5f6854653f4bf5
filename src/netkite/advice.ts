import type { Advice } from '../cli/advice.ts';
import { howToJoin } from './hello.ts';

export const ADVICE: Advice = [
  [/auth failed/, `give the client its user and password_file, or ${howToJoin()}`],
  [/access denied/, 'add it to hosts_allow on the server'],
  [/^failed to connect/, 'check that "netkite -s" runs there, and on which port (-p, 7002 by default)'],
  [/^\/var\/(netkite|lib\/netkite-server): /, 'give the modules with -r DIR, or start the server as root'],
  [/^\/var\/lib\/netkite: Permission denied/, 'run the client as root, or install under --dest-root DIR'],
  [/^the default module: unknown/, 'name a module with -m'],
  [/: Directory not empty$/, "empty it, or make the rule's name end in the file's own name"],
];

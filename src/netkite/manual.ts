import type { Manual } from '../cli/manual.ts';
import { DEFAULT_CONFIG } from './config.ts';
import { NETKITE_OPTIONS } from './options.ts';

export const MANUAL: Manual = {
  name: 'netkite',
  summary: 'let hosts pull their files from a server, all or nothing',
  usages: [
    ['[HOST] [OPTION]...', "install a server's module"],
    ['HOST --join=TOKEN [OPTION]...', 'join a server, and install its module'],
    ['-s [OPTION]...', 'serve modules'],
    ['--token [OPTION]...', 'print the token with which clients join'],
    ['--status [OPTION]...', "list the server's clients"],
  ],
  description: [
    'With netkite, hosts pull files from a server. A module is a directory on the server, and also delivers the files of the directories above it. Beside each file F, a rule F.rule says where it goes, as in "name = /etc/motd". A rule can also give a mode, an owner, a command that checks the change and a command that puts it into effect.',
    'A round installs everything or nothing, and --rollback takes the last one back. The server speaks TLS, and serves the clients that have joined with its token.',
  ],
  examples: [
    ['netkite -s', 'serve the modules in /var/netkite'],
    ['netkite --token', 'on the server, print the token with which clients join'],
    ['netkite SERVER --join=TOKEN -m web', 'on a client, join once, and install the module "web"'],
    ['netkite SERVER -m web --allow-run -d 300', "pull every five minutes, and run the rules' commands"],
    ['netkite SERVER -m web --dry-run', 'show what a round would change'],
    ['netkite --rollback --allow-run', 'take back the last change'],
    ['netkite --check -r .', 'find the mistakes in the modules of this directory'],
    ['netkite --status', 'on the server, show which clients are current'],
  ],
  sections: NETKITE_OPTIONS,
  exitCodes: [
    ['0', 'Success.'],
    ['1', 'An option or the configuration is wrong.'],
    ['2', 'With --status, a client is not current.'],
    ['3', 'A module is unknown or has a mistake, or there is nothing to roll back or show.'],
    ['5', 'One end refused the other. The message says what to run.'],
    ['10, 12, 30, 35', 'The server could not be reached.'],
    ['11', 'A file could not be installed.'],
    ['23', 'A command or a check failed, or a check may not be run.'],
  ],
  files: [
    [DEFAULT_CONFIG, 'The configuration. netkite -H prints one with every key explained.'],
    ['/var/netkite', "The server's modules, and in .netkite its records of the clients."],
    ['/var/lib/netkite-server', "The server's key, token and list of clients."],
    ['/var/lib/netkite', "A client's credential and journal, and the files for a rollback."],
    ['/var/log/netkite.log', 'The log.'],
    ['netkite.service, netkite-server.service', 'The systemd units.'],
  ],
  pages: ['guides/etc-from-git.md', 'netkite.md'],
};

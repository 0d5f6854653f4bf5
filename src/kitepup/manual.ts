import type { Manual } from '../cli/manual.ts';
import { COMMANDS, KITEPUP_OPTIONS } from './options.ts';

export const MANUAL: Manual = {
  name: 'kitepup',
  summary: 'signed packages from a gold server, with an audit trail',
  usages: Object.entries(COMMANDS).map(([name, [usage, , help]]) => [`${name} ${usage}`, help]),
  description: [
    'On a gold server, kitepup signs a directory of files as a version of a package, and adds it to a repository. The repository is a plain directory, which an rsync daemon, ssh or a local path can serve.',
    'On a host, it checks the signatures and installs in one transaction. It keeps edited configuration files, finds and repairs drift, and can roll back without a network. The host remembers its repository, so --from and --trust are needed only once.',
  ],
  examples: [
    ['kitepup init repo --keys keys', 'make a repository and its keys'],
    [
      'kitepup publish tree --repo repo --keys keys --name hello --version 1.0.0',
      'sign the files in tree as a package',
    ],
    ['kitepup install hello --from rsync://gold/packages --trust root.json', 'install it on a host'],
    ['kitepup update', 'upgrade what the host has'],
    ['kitepup rollback hello', 'go back to the version before'],
    ['kitepup verify --repair', 'put back the files that have changed'],
    ['kitepup refresh --repo repo --keys keys', 'renew the signatures; run it from cron'],
    ['kitepup fleet reports', 'show the state of each host that reports to this directory'],
  ],
  sections: KITEPUP_OPTIONS,
  commands: Object.keys(COMMANDS),
  exitCodes: [
    ['0', 'Success.'],
    ['1', 'Any failure.'],
    ['2', 'verify, status or fleet has found something that needs attention.'],
  ],
  files: [
    ['KEYS/root.json', 'The public keys, which each host is given with --trust. The other files in KEYS are secret.'],
    ['/var/lib/kitepup', "A host's source, its packages and log, and the files for a rollback."],
    ['NAME.kitepup-new', 'The new version of a configuration file that was edited on the host.'],
    ['NAME.kitepup-old', 'A copy of a changed file that had to be replaced or removed.'],
    ['kitepup.service', 'The systemd unit that runs update.'],
  ],
  pages: ['guides/packages.md', 'kitepup.md'],
};

import { expect } from 'vitest';
import { guide, scriptOfUnit } from '../support/guides.js';

const setting = { hosts: ['web1', 'vault'], users: ['ann', 'keeper'] };

guide('docs/guides/backup.md', setting, async ({ run, save, sh, skip }) => {
  const asRoot = { on: 'root@' };
  const wholeIn = async (store, options) => (await sh(`kitesync --snapshots ${store}`, options)).match(/ whole /g);
  await sh(`sudo install -d -o ann /mnt/backup; mkdir work; truncate -s 48211 work/report.odt
    kitesync -a --snapshot=2026-01-04T03:00:00Z work/ /mnt/backup/work
    echo rewritten >work/report.odt; echo new >work/notes.txt`);
  await run('ls /mnt/backup/work');
  await run('--as-of=2026-01-04', { varying: [/(?<=^drwxr-xr-x) +[\d,]+/] });
  expect(await sh('stat -c %s report.odt; diff -r work restored')).toBe('48211\n');
  await run('--snapshots');
  await run('--plan');

  // A real /etc is larger than the test needs.
  await sh(
    `find /etc -mindepth 1 -maxdepth 1 -type d ! -name ssh ! -name 'sudo*' ! -name pam.d ! -name security -exec rm -r {} +`,
    asRoot,
  );
  await run('/etc /home keeper@vault:web1', asRoot);
  await run('/mnt/new-disk', asRoot);
  const described = (top) => sh(`(cd ${top}; stat -c '%n %u %g %a %s' etc/shadow home/ann/work/notes.txt)`, asRoot);
  expect(await described('/mnt/new-disk')).toBe(await described('/'));

  await sh('mkdir stores', { on: 'keeper@vault' });
  await save('SOURCES=', '/etc/kitesync/snapshot/system.conf', asRoot);
  skip('systemctl start kitesync-snapshot@system', "needs a running systemd; the unit's command is run in its place");
  expect(await sh(scriptOfUnit('kitesync-snapshot', 'system'), asRoot)).toBe('');
  expect(await sh('ls web1/latest/etc/kitesync/snapshot', { on: 'keeper@vault' })).toBe('system.conf\n');

  const job = skip('0 3 * * *', 'needs cron; its command is run in its place').replace('0 3 * * * ', '');
  expect(await sh(`echo nightly >work/notes.txt; sh -c '${job}'; cat /mnt/backup/work/latest/notes.txt`)).toBe(
    'nightly\n',
  );
  const [metric] = /kitesync_\w+/.exec(skip('26 * 3600', 'needs Prometheus; its metric and label are looked up'));
  expect(await sh('kitesync --snapshots --prometheus /mnt/backup/work')).toMatch(
    new RegExp(`^${metric}{.*store=`, 'm'),
  );

  const restriction = skip('restrict,command=', 'is the start of a line, which is put together here').trim();
  await sh(`sed -i 's|^|${restriction} |' .ssh/authorized_keys`, { on: 'keeper@vault' });
  await sh(scriptOfUnit('kitesync-snapshot', 'system'), asRoot);
  expect(await wholeIn('stores/web1', { on: 'keeper@vault' })).toHaveLength(1);
  await run('root@web1:/home/', { on: 'root@vault' });
  expect(await sh('cat /srv/web1-home/latest/ann/work/notes.txt', { on: 'vault' })).toBe('nightly\n');

  await sh('install -m 0 work/notes.txt work/locked.db');
  await run('locked.db', { code: 23 });
  await sh('chmod 600 work/locked.db; kitesync -a --snapshot --keep=7d,4w,12m ~/work/ /mnt/backup/work');
  expect(await sh('ls /mnt/backup/work /mnt/backup/work/latest/locked.db')).not.toContain('partial');
});

import { expect } from 'vitest';
import { guide } from '../support/guides.js';

const hosts = ['mirror mirror.example.org', 'laptop', 'upstream upstream.example.org'];
const [UPSTREAM, LAPTOP, ROOT] = [{ on: 'root@upstream' }, { on: 'laptop' }, { on: 'root@' }];
const PACKAGING = '/usr/local/lib/node_modules/kitesync/packaging';

/** Runs the unit's own command. The hosts share one network, so each daemon keeps to its host's address. */
const SYSTEMCTL = `#!/bin/sh
[ "$*" = 'enable --now --quiet kitesync' ] || exit 1
$(sed -n 's/^ExecStart=//p' ${PACKAGING}/kitesync.service) --address=mirror </dev/null &
until curl -so /dev/null http://127.0.0.1:9873/metrics; do kill -0 $! || exit 1; sleep 0.1; done`;

guide('docs/guides/public-mirror.md', { hosts }, async ({ run, save, sh }) => {
  await sh(
    `mkdir -p /srv/archive/v1; cd /srv/archive; echo read me >README; echo app >v1/app.tar.gz; ln -s v1 latest
    printf '[archive]\\npath = /srv/archive\\n' >/etc/rsyncd.conf; rsync --daemon --address=upstream </dev/null
    until rsync upstream::; do sleep 0.1; done`,
    UPSTREAM,
  );
  await sh('cat >/usr/local/bin/systemctl; chmod +x /usr/local/bin/systemctl', { ...ROOT, input: SYSTEMCTL });
  const expectCopy = async (directory) =>
    expect(await sh(`cat ${directory}/latest/app.tar.gz; ls -A ${directory}; rm -r ${directory}`, LAPTOP)).toBe(
      'app\nREADME\nlatest\nv1\n',
    );

  await run('--delay-updates');
  await save('port = 8873', '~/rsyncd.conf');
  await run('--config=rsyncd.conf');
  await expectCopy('pub');

  await run('openssl req');
  await save('tls certificate', '/etc/rsyncd.conf', ROOT);
  await run('systemctl enable');
  await sh('mkdir /srv/pub/.~tmp~');
  await run('rsync-ssl');
  await expectCopy('pub');

  await save('[peers]', '/etc/rsyncd.conf', { ...ROOT, append: true });
  await run('--password-file');
  await expectCopy('peer');
  await run('New disks', { code: [0, 5, 0] });

  await run('/metrics', { varying: [/(?<=_seconds )\d{10}/] });
  await save('rule_files', '/etc/prometheus/prometheus.yml', ROOT);
  const check = `cp ${PACKAGING}/alerts.yml /etc/prometheus/kitesync.yml; promtool check config /etc/prometheus/prometheus.yml`;
  expect(await sh(check, ROOT)).toMatch(/SUCCESS: \d+ rules found/);
  await run('RSYNC_PASSWORD=wrong', { code: [5, 0], varying: [/\[\d+\]/, /\([\d.]+\)/] });
});

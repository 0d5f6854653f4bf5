import { expect } from 'vitest';
import { eventually, guide } from '../support/guides.js';
import { findMinio, NO_MINIO } from '../support/minio.js';
import { describeUnless } from '../support/needs.js';

const minio = findMinio();
const setting = {
  hosts: ['laptop s3.example.com', 'web1'],
  tools: [minio],
  env: { AWS_EC2_METADATA_DISABLED: 'true', NODE_EXTRA_CA_CERTS: '/srv/certs/public.crt' },
};
const MINIO = `mkdir -p /srv/{certs,data/example-site}; cd /srv/certs
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout private.key -out public.crt \\
    -subj /CN=s3.example.com -addext subjectAltName=DNS:s3.example.com
  MINIO_ROOT_USER=EXAMPLEKEYID MINIO_ROOT_PASSWORD=example-secret-key MINIO_BROWSER=off MINIO_UPDATE=off \\
    minio server --quiet --certs-dir /srv/certs --address 127.0.0.2:9000 /srv/data &`;

describeUnless(!minio && NO_MINIO)('with MinIO', () =>
  guide('docs/guides/s3.md', setting, async ({ run, save, sh }) => {
    await sh(MINIO, { on: 'root@' });
    await sh(`mkdir -p public/images; truncate -s 1204 public/index.html; truncate -s 18200 public/images/logo.png
      find public -exec touch -d 2025-01-01 {} +`);
    await save('aws_access_key_id', '~/.aws/credentials');
    await save('endpoint_url', '~/.aws/config');
    await eventually(() => sh('kitesync s3://example-site/'));
    await run('public/ s3://example-site/www/');
    await run('restored/');
    await sh('diff -r public restored; truncate -s 1300 public/index.html');
    await run('--backup-dir');
    expect(await sh('kitesync s3://example-site/previous/index.html')).toContain('1,204');
    await sh('kitesync -a --trash restored/ s3://example-site/www/; kitesync --undo s3://example-site/www/');

    await sh('mkdir /srv/uploads; echo picture >/srv/uploads/a.jpg', { on: 'root@web1' });
    await run('web1:/srv/uploads/');
    expect(await sh('kitesync s3://example-site/uploads/a.jpg .; cat a.jpg')).toBe('picture\n');

    await save('[site]', 'bucket.conf');
    await run('--daemon');
    await sh('diff -r public from-rsync');
  }),
);

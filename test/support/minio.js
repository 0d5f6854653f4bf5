// MinIO on loopback, with keys of its own. The benchmark uses it too.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const KEYS = { accessKeyId: 'KITETESTKEYID', secretAccessKey: 'kite-test-secret-key' };
export const NO_MINIO = 'needs MinIO, or micromamba to install it';

/** Empty if it cannot be had. */
export const findMinio = () =>
  execFileSync('sh', [fileURLToPath(new URL('../../scripts/minio.sh', import.meta.url))], { encoding: 'utf8' }).trim();

/** What makes kitesync, and rclone's remote `s3:`, use the service on this port and look nowhere else. */
export const environmentFor = (port) => ({
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
  AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
  AWS_ENDPOINT_URL: `http://127.0.0.1:${port}`,
  RCLONE_CONFIG: '/dev/null',
  RCLONE_CONFIG_S3_TYPE: 's3',
  RCLONE_CONFIG_S3_PROVIDER: 'Minio',
  RCLONE_CONFIG_S3_ENV_AUTH: 'true',
  RCLONE_CONFIG_S3_ENDPOINT: `http://127.0.0.1:${port}`,
});

/** It has one bucket, `bucket`. */
export async function startMinio(directory, port) {
  mkdirSync(`${directory}/data/bucket`, { recursive: true });
  const env = {
    HOME: directory,
    AWS_EC2_METADATA_DISABLED: 'true',
    MINIO_ROOT_USER: KEYS.accessKeyId,
    MINIO_ROOT_PASSWORD: KEYS.secretAccessKey,
    MINIO_BROWSER: 'off',
    MINIO_UPDATE: 'off',
  };
  const words = ['server', '--quiet', '--address', `127.0.0.1:${port}`, `${directory}/data`];
  const child = spawn(findMinio(), words, { env, stdio: 'ignore' });
  const isReady = () =>
    fetch(`http://127.0.0.1:${port}/minio/health/cluster`).then(
      ({ ok }) => ok,
      () => false,
    );
  while (!(await isReady())) {
    if (child.exitCode !== null) throw new Error(`MinIO exited with ${child.exitCode}`);
    await setTimeout(50);
  }
  return { port, stop: () => child.kill('SIGKILL') && once(child, 'exit') };
}

// Keys, region and endpoint, found by the AWS SDK's own providers.

import { defaultProvider } from '@aws-sdk/credential-provider-node';
import {
  getHomeDir,
  loadConfig,
  NODE_REGION_CONFIG_FILE_OPTIONS,
  NODE_REGION_CONFIG_OPTIONS,
  readFile,
} from '@smithy/core/config';
import { resolveEndpointConfig } from '@smithy/core/endpoints';
import { fromText } from '../../core/bytes.ts';
import { Exit, SyncError } from '../../core/errors.ts';

const DEFAULT_ATTEMPTS = 8;

export interface Account {
  /** Renews keys that expire. */
  readonly keys: () => Promise<{ accessKeyId: string; secretAccessKey: string; sessionToken?: string }>;
  readonly region: string;
  /** Undefined for Amazon's own service. */
  readonly endpoint: URL | undefined;
  /** How often a request is tried. */
  readonly attempts: number;
}

interface EndpointConfig {
  serviceConfiguredEndpoint(): Promise<string | undefined>;
}

const refusal = (text: string) => new SyncError(Exit.startClient, fromText(text));

export async function findAccount(): Promise<Account> {
  const [region, endpoint, attempts] = await Promise.all([
    findRegion(),
    findEndpoint(),
    findAttempts(),
    checkKeys(),
    checkText(process.env.AWS_CONFIG_FILE || '~/.aws/config'),
    checkText(process.env.AWS_SHARED_CREDENTIALS_FILE || '~/.aws/credentials'),
  ]).catch((error) => {
    throw refusal(`the AWS settings cannot be used: ${error.message}`);
  });
  const provider = defaultProvider();
  const keys = () =>
    provider({ callerClientConfig: { region: async () => region } }).catch(({ message }) => {
      // The first line names the cause. Others may be what a `credential_process` printed.
      const cause = String(message)
        .split('\n', 1)[0]
        ?.replace(/^(Command failed):.*/, '$1');
      throw refusal(`no keys for S3 (${cause}); set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE`);
    });
  await keys();
  return { keys, region, endpoint, attempts };
}

/** Amazon's own command reads a key in any case. The SDK would pass over it, and so turn to another service. */
async function checkKeys(): Promise<void> {
  const isMisread = (key: string) => /^(region|endpoint_url|aws_\w+)$/i.test(key) && key !== key.toLowerCase();
  const key = await loadConfig({
    environmentVariableSelector: () => undefined,
    configFileSelector: (profile) => Object.keys(profile).find(isMisread),
    default: '',
  })();
  if (key) throw new Error(`write ${key} in lower case in the profile`);
}

/** The SDK would find no setting in such a file, and so turn to another service. */
async function checkText(path: string): Promise<void> {
  // The SDK passes over a file that it cannot open, as Amazon's own command does.
  const text = await readFile(path.replace(/^~(?=\/)/, getHomeDir)).catch(() => '');
  if (text.includes('\0')) throw new Error(`${path} is not UTF-8 text; save it as UTF-8`);
  if (/\r[^\r\n]/.test(text)) throw new Error(`${path} has lines that end in CR alone; save it with LF or CRLF`);
}

export const isRegion = (name: unknown): name is string => typeof name === 'string' && /^[\w-]{1,63}$/.test(name);

async function findRegion(): Promise<string> {
  const environmentVariableSelector = (env: NodeJS.ProcessEnv) => env.AWS_REGION || env.AWS_DEFAULT_REGION || undefined;
  const options = { ...NODE_REGION_CONFIG_OPTIONS, environmentVariableSelector, default: 'us-east-1' };
  const region = await loadConfig(options, NODE_REGION_CONFIG_FILE_OPTIONS)();
  if (!isRegion(region)) throw new Error(`${JSON.stringify(region)} is no region`);
  return region;
}

async function findEndpoint(): Promise<URL | undefined> {
  // Its types describe a whole client, and hide the provider that each client asks.
  const resolve = resolveEndpointConfig as unknown as (config: { serviceId: string }) => EndpointConfig;
  const text = await resolve({ serviceId: 'S3' }).serviceConfiguredEndpoint();
  if (!text) return undefined;
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text))
    throw new Error('the endpoint must be a URL that begins with https:// or http://');
  return new URL(text);
}

async function findAttempts(): Promise<number> {
  const text = await loadConfig({
    environmentVariableSelector: (env) => env.AWS_MAX_ATTEMPTS || undefined,
    configFileSelector: (profile) => profile.max_attempts,
    default: `${DEFAULT_ATTEMPTS}`,
  })();
  if (!/^[1-9]\d*$/.test(text)) throw new Error('the number of attempts must be 1 or more');
  return Number(text);
}

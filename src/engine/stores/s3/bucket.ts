import { createHash } from 'node:crypto';
import http, { type ClientRequest, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import https from 'node:https';
import { setTimeout } from 'node:timers/promises';
import { urlToHttpOptions } from 'node:url';
import { Hash } from '@smithy/core/serde';
import { SignatureV4 } from '@smithy/signature-v4';
import { Allowance } from '../../core/allowance.ts';
import { fromText } from '../../core/bytes.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import { type Account, isRegion } from './account.ts';
import { failureOf, Setback } from './failures.ts';
import { readXml, textIn, type Xml } from './xml.ts';

export const REQUESTS_AT_ONCE = 64;
const SILENCE_MILLISECONDS = 60_000;
const WAIT_MILLISECONDS = { first: 100, longest: 10_000 } as const;
/** A service that has never answered is more likely misnamed than busy, and tidying up must not keep a user waiting. */
const FEW_ATTEMPTS = 3;
/** Several times a page of the longest keys. */
const MAX_ANSWER_BYTES = 16 * 1024 * 1024;

export type Headers = Readonly<Record<string, string>>;

/** Content with its MD5 sum, which the service verifies. */
export interface Body {
  readonly pieces: readonly Uint8Array[];
  readonly length: number;
  readonly md5: string;
}

export function bodyOf(text: string): Body {
  const bytes = Buffer.from(text);
  return { pieces: [bytes], length: bytes.length, md5: createHash('md5').update(bytes).digest('base64') };
}

export interface Request {
  readonly method: 'GET' | 'HEAD' | 'PUT' | 'POST' | 'DELETE';
  readonly key?: string;
  readonly query?: Headers;
  readonly headers?: Headers;
  readonly body?: Body;
  /** The root tag of a good answer. A status of 200 proves nothing, since it is sent before the work is done. */
  readonly answer?: string;
  /** It is made, and waited for, even when the store is closing. */
  readonly outlastsClose?: boolean;
}

export interface Reply {
  readonly headers: IncomingHttpHeaders;
  readonly xml: Xml;
  /** Between these moments the service did it, as near as its clock is known. */
  readonly during: readonly [number, number];
}

const escapeText = (text: string) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
export const escapeKey = (key: string) => escapeText(key).replaceAll('%2F', '/');

/** Signs and makes the requests to one bucket, and tries again those that may yet succeed. */
export class Bucket {
  private region: string;
  private base: URL;
  private readonly agent: http.Agent;
  private readonly signer: SignatureV4;
  private readonly requests = new Allowance(REQUESTS_AT_ONCE);
  private readonly underWay = new Set<ClientRequest>();
  private readonly closing = new AbortController();
  private hasAnswered = false;
  private clockOffset = 0;

  constructor(
    readonly name: string,
    private readonly account: Account,
  ) {
    this.region = account.region;
    this.base = this.locate();
    this.agent = new (this.base.protocol === 'http:' ? http : https).Agent({ keepAlive: true });
    const sha256 = Hash.bind(null, 'sha256');
    this.signer = new SignatureV4({
      service: 's3',
      region: '',
      credentials: account.keys,
      sha256,
      uriEscapePath: false,
    });
  }

  /** The same for every way to name this bucket's region. */
  get identity(): string {
    return `${this.account.endpoint?.origin ?? ''} ${this.account.endpoint?.pathname ?? ''} ${this.name}`;
  }

  send(request: Request): Promise<Reply> {
    return this.requests.use(async () => {
      for (let failures = 1; ; failures++) {
        try {
          return await this.exchange(request);
        } catch (error) {
          await this.recover(error, failures, request.outlastsClose);
        }
      }
    });
  }

  /** One try, whose good answer is still to be read. */
  async open(request: Request): Promise<IncomingMessage> {
    const response = await this.start(request);
    const status = response.statusCode ?? 0;
    if (status >= 200 && status < 300) return response;
    const text = await textOf(response);
    const region = response.headers['x-amz-bucket-region'];
    if (!this.account.endpoint && isRegion(region) && region !== this.region) {
      [this.region, this.base] = [region, this.locate(region)];
      return this.open(request);
    }
    const failure = await this.failureIn(text.includes('<Error') ? readXml(text)[1] : {}, status, request);
    // Another request may have learned the region meanwhile.
    throw status === 301 && region === this.region && !this.account.endpoint ? new Setback(failure.message) : failure;
  }

  /** Waits for the next try, or throws if there is to be none. */
  async recover(error: unknown, failures: number, outlastsClose = false): Promise<void> {
    if (!outlastsClose) this.closing.signal.throwIfAborted();
    const { code = '', message } = error as NodeJS.ErrnoException;
    const isOfLink =
      error instanceof Error &&
      error.name !== 'StorageError' &&
      /^(E[A-Z_]+|HPE_\w+)$/.test(code) &&
      !code.startsWith('ERR_');
    if (!(error instanceof Setback) && !isOfLink) throw error;
    const attempts = Math.min(this.account.attempts, this.hasAnswered && !outlastsClose ? Infinity : FEW_ATTEMPTS);
    if (failures >= attempts)
      throw new SyncError(Exit.socket, fromText(`s3://${this.name} at ${this.base.host}: ${message || code}`));
    const wait = Math.min(WAIT_MILLISECONDS.first * 2 ** (failures - 1), WAIT_MILLISECONDS.longest);
    const until = Date.now() + wait * (0.5 + Math.random());
    while (Date.now() < until && (outlastsClose || !this.closing.signal.aborted))
      await setTimeout(WAIT_MILLISECONDS.first / 2);
  }

  /** The service may quote what it was sent, and no key may reach a message. */
  async failureIn(error: Xml, status: number, { key }: Pick<Request, 'key'>): Promise<Error> {
    let message = textIn(error, 'Message') ?? '';
    const { accessKeyId, secretAccessKey, sessionToken } = await this.account.keys();
    for (const secret of [sessionToken, secretAccessKey, accessKeyId])
      if (secret) message = message.replaceAll(secret, '***');
    return failureOf(this.name, key !== undefined, status, message, textIn(error, 'Code'));
  }

  /** Fails all requests from here on, except those that tidy up. */
  interrupt(): void {
    this.closing.abort(new SyncError(Exit.signal, ''));
    for (const request of this.underWay) request.destroy(this.closing.signal.reason);
  }

  close(): void {
    this.agent.destroy();
  }

  /** A bucket's name goes in the host name only at Amazon, and only if a certificate can cover it. */
  private locate(region = this.region): URL {
    const { endpoint } = this.account;
    if (endpoint) return new URL(`${endpoint.origin}${endpoint.pathname.replace(/\/$/, '')}/${this.name}`);
    const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
    return new URL(/^[a-z\d-]+$/.test(this.name) ? `https://${this.name}.${host}` : `https://${host}/${this.name}`);
  }

  private async exchange(request: Request): Promise<Reply> {
    const began = Date.now();
    const response = await this.open(request);
    const { headers } = response;
    const text = await textOf(response);
    const ended = Date.now();
    const [tag, xml] = request.answer || text.includes('<Error') ? readXml(text) : [];
    if (xml && tag === 'Error') throw await this.failureIn(xml, 200, request);
    if (tag !== request.answer) throw new Setback('the answer is not from an S3 service');
    // The date is to the second, and our own clock tells the rest if it agrees with that.
    const date = Date.parse(headers.date ?? '');
    return {
      headers,
      xml: xml ?? {},
      during: [date - (ended - began) - 1000, Math.max(date, Math.min(ended, date + 999))],
    };
  }

  private async start({ method, key, query = {}, headers, body, outlastsClose }: Request): Promise<IncomingMessage> {
    const { base, agent } = this;
    const path = key === undefined ? base.pathname : `${base.pathname.replace(/\/$/, '')}/${escapeKey(key)}`;
    const own = body && { 'content-md5': body.md5, 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' };
    const length: Headers = method === 'PUT' || method === 'POST' ? { 'content-length': `${body?.length ?? 0}` } : {};
    const { protocol, hostname, host } = base;
    const signed = await this.signer.sign(
      { method, protocol, hostname, path, query, headers: { host, ...headers, ...own, ...length } },
      { signingRegion: this.region, signingDate: new Date(Date.now() + this.clockOffset) },
    );
    const search = Object.entries(query).map(([name, value]) => `${name}=${escapeText(value)}`);
    if (!outlastsClose) this.closing.signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      const request = (protocol === 'http:' ? http : https).request({
        ...urlToHttpOptions(base),
        path: search.length > 0 ? `${path}?${search.join('&')}` : path,
        timeout: outlastsClose ? SILENCE_MILLISECONDS / 6 : SILENCE_MILLISECONDS,
        headers: signed.headers,
        method,
        agent,
      });
      if (!outlastsClose) this.underWay.add(request.on('close', () => this.underWay.delete(request)));
      request.on('error', reject).on('timeout', () => request.destroy(new Setback('the service has fallen silent')));
      request.on('response', (response) => {
        this.hasAnswered = true;
        const offset = Date.parse(response.headers.date ?? '') - Date.now();
        if (response.statusCode === 403 && Number.isFinite(offset)) this.clockOffset = offset;
        resolve(response);
      });
      for (const piece of body?.pieces ?? []) request.write(piece);
      request.end();
    });
  }
}

function textOf(response: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    let text = '';
    response.setEncoding('utf8').on('data', (more) => {
      text += more;
      if (text.length > MAX_ANSWER_BYTES) response.destroy(new Setback('the answer is too long'));
    });
    response.on('error', reject).on('end', () => resolve(text));
  });
}

import { createSecureContext, TLSSocket, type TlsOptions } from 'node:tls';
import * as v from 'valibot';
import type { Admission, Arrival, Gate } from '../../daemon/access/gate.ts';
import { tlsOptions } from '../../daemon/access/tls.ts';
import type { SectionValues } from '../../daemon/config/section.ts';
import { ClientRefusal } from '../../daemon/module.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { readPem } from '../../engine/storage/files/read-whole.ts';
import type { NetkiteConfig } from '../config.ts';
import { Hello, howToJoin, OWN_KEY_NAME } from '../hello.ts';
import type { NetkiteLog } from '../log.ts';
import { isLoopback, isOwnPeer } from '../loopback.ts';
import type { Member, ServerKeys } from './keys.ts';
import { isOutOfReach } from './privacy.ts';

/** A client that has been let in. */
export interface Visitor {
  readonly name: ByteString;
  /** Its id, if it has joined. */
  readonly member?: string | undefined;
  /** It has not proved who it is, and is given only what any user of the server may read. */
  readonly isGuest: boolean;
  readonly dryRun: boolean;
}

const HelloText = v.pipe(v.string(), v.parseJson(), Hello);

/** Decides who is served. */
export class NetkiteGate implements Gate {
  constructor(
    private readonly config: NetkiteConfig,
    private readonly root: ByteString,
    private readonly keys: ServerKeys,
    private readonly log: NetkiteLog,
  ) {}

  /** A client with no certificate may have joined, so `admit` is the one to refuse it. */
  async tlsOptions(globals: SectionValues): Promise<TlsOptions> {
    const { config, keys } = this;
    const authority = config.get('tls_ca');
    const clients = authority ? { ca: readPem(authority), requestCert: true, rejectUnauthorized: false } : {};
    if (!config.get('tls_certificate')) return { ...(await keys.ownKey()), ...clients, minVersion: 'TLSv1.3' };
    return {
      ...tlsOptions(globals),
      ...clients,
      SNICallback(name, use) {
        if (name !== OWN_KEY_NAME) return use(null);
        keys
          .ownKey()
          .then((own) => use(null, createSecureContext(own)))
          .catch(use);
      },
    };
  }

  admit(arrival: Arrival): Admission {
    if (!arrival.earlyInput)
      throw refusal(arrival, 'the client is too old for this server: upgrade the client to netkite 0.2.0 or later');
    const { success, output: hello } = v.safeParse(HelloText, arrival.earlyInput.toString('latin1'));
    if (!success) throw refusal(arrival, 'the server is too old for this client: upgrade the server');
    const member = hello.credential === undefined ? undefined : this.memberFor(arrival, hello, hello.credential);
    const isGuest = !member && this.isGuest(arrival, hello);
    const visitor: Visitor = { name: (member ?? hello).name, member: member?.id, isGuest, dryRun: hello.dryRun };
    return { pass: JSON.stringify(visitor), skipsLogin: member !== undefined };
  }

  private memberFor(arrival: Arrival, { name, join }: Hello, credential: string): Member {
    const { keys } = this;
    if (!(arrival.socket instanceof TLSSocket)) throw refusal(arrival, 'a credential is taken only over TLS');
    const known = keys.memberWith(credential);
    if (known) return known;
    if (join === undefined)
      throw refusal(arrival, `the server has forgotten this client; to join again, ${howToJoin()}`);
    if (!keys.isTokenSecret(join)) throw refusal(arrival, `the token is wrong, or has been replaced: ${howToJoin()}`);
    const member = keys.addMember(credential, name);
    this.log.write(`0 join ${arrival.address} [] ${member.name}`);
    return member;
  }

  /** For a client that has not joined. Throws unless the server's settings give it another way in. */
  private isGuest(arrival: Arrival, hello: Hello): boolean {
    const { config } = this;
    const { socket, boundTo } = arrival;
    const isTls = socket instanceof TLSSocket;
    const refuse = (reason: ByteString) => refusal(arrival, `${reason}${howToJoin()}`);
    if (config.get('tls_ca')) {
      if (isTls && socket.authorized) return false;
      throw refuse('the server demands a certificate that its tls_ca has signed: give the client one, or ');
    }
    if (hello.insecure && config.get('insecure')) return false;
    if (config.get('tls_certificate')) {
      if (!isTls) throw refuse('the server speaks only TLS: set "tls = yes" or "tls_ca" on the client, or ');
    } else if (!isLoopback(boundTo)) {
      const oneSided = hello.insecure || config.get('insecure') ? ', and only one end has "insecure = yes"' : '';
      throw refuse(`this client has not joined the server${oneSided}: `);
    }
    // The daemon goes on to ask for the password.
    if (config.get('auth_users')) return false;
    if (isLoopback(arrival.address) && isOutOfReach(this.root) && !isOwnPeer(socket, 'client'))
      throw refuse('other users may not read the modules, and this client has not joined: ');
    return true;
  }
}

const refusal = ({ address }: Arrival, message: ByteString) =>
  new ClientRefusal(message, `5 refuse ${address} [] ${message}`);

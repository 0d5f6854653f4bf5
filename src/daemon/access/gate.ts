import type { Socket } from 'node:net';
import type { TlsOptions } from 'node:tls';
import type { ByteString } from '../../engine/core/bytes.ts';
import type { SectionValues } from '../config/section.ts';

/** A client that has named a module, and that `hosts allow` lets by. */
export interface Arrival {
  /** A TLSSocket if the client speaks TLS. */
  readonly socket: Socket;
  readonly address: string;
  /** The address that the daemon's socket is really bound to, whoever opened it. */
  readonly boundTo: string;
  readonly earlyInput: Buffer | undefined;
}

export interface Admission {
  /** What the worker is told of the client. */
  readonly pass: ByteString;
  /** It has proved who it is, and needs no password. */
  readonly skipsLogin: boolean;
}

/** For a program that decides itself who comes in. Each port then takes both TLS and plain text, for it to judge. */
export interface Gate {
  tlsOptions(globals: SectionValues): Promise<TlsOptions>;
  /** Throws a ClientRefusal. */
  admit(arrival: Arrival): Admission;
}

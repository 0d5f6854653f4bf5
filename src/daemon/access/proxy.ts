import { isIP, SocketAddress } from 'node:net';
import { ProtocolError } from '../../engine/core/errors.ts';
import { bounded, type Reader } from '../../engine/wire/reader.ts';
import { plainAddress } from './host-pattern.ts';

const V2_SIGNATURE = '\r\n\r\n\0\r\nQUIT\n';
const MAX_V1_LINE = 107;
const MAX_V2_BODY = 4096;
const Command = { local: 0x20, proxy: 0x21 } as const;

/** Reads a PROXY header of either version. Gives the client's address, or undefined if the proxy speaks for itself. */
export function readProxyHeader(reader: Reader): string | undefined {
  const invalid = () => new ProtocolError('invalid proxy protocol header');
  const start = reader.bytes(6);
  if (start === 'PROXY ') {
    const [family = '', address = ''] = reader.terminated(MAX_V1_LINE, 0x0a).trimEnd().split(' ');
    if (family === 'UNKNOWN') return undefined;
    if (family !== `TCP${isIP(address)}`) throw invalid();
    return plainAddress(address);
  }
  if (!V2_SIGNATURE.startsWith(start) || start + reader.bytes(6) !== V2_SIGNATURE) throw invalid();
  const command = reader.byte();
  const family = reader.byte() >> 4;
  const body = Buffer.from(
    reader.bytes(bounded(reader.byte() * 256 + reader.byte(), MAX_V2_BODY, 'proxy header length')),
    'latin1',
  );
  if (command === Command.local) return undefined;
  if (command === Command.proxy && family === 1 && body.length >= 12) return body.subarray(0, 4).join('.');
  if (command !== Command.proxy || family !== 2 || body.length < 36) throw invalid();
  const address = body.toString('hex', 0, 16).replace(/.{4}(?!$)/g, '$&:');
  return plainAddress(new SocketAddress({ address, family: 'ipv6' }).address);
}

import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { Key, Signature } from '@tufjs/models';
import { fromText } from '../../engine/core/bytes.ts';
import { rewording } from '../../engine/core/failures.ts';
import { explaining, type StorageError } from '../../engine/storage/error.ts';
import { readIfPresent } from '../../engine/storage/files/read-whole.ts';
import { writeWhole } from '../../engine/storage/files/write-whole.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { PackageError, sha256Of } from '../formats/document.ts';
import { MAX_METADATA_BYTES, type Role } from '../formats/metadata.ts';
import type { Signed } from '../trust/signed.ts';

const ANCHOR = 'root.json';
const fileOf = (role: Role, id: string) => `${role}-${id.slice(0, 16)}.pem`;

function publicPart(secret: KeyObject): Key {
  const keyVal = {
    public: Buffer.from(createPublicKey(secret).export({ format: 'jwk' }).x ?? '', 'base64url').toString('hex'),
  };
  const keyID = sha256Of(Buffer.from(JSON.stringify({ keytype: 'ed25519', keyval: keyVal, scheme: 'ed25519' })));
  return new Key({ keyID, keyType: 'ed25519', scheme: 'ed25519', keyVal });
}

/** The directory of private keys, and of the trust anchor. A key is read only when it must sign. */
export class Keyring {
  constructor(readonly directory: Directory) {}

  readAnchor(): Buffer | undefined {
    return this.read(ANCHOR);
  }

  writeAnchor(bytes: Buffer): void {
    writeWhole(this.directory, ANCHOR, bytes, { mode: 0o644, sync: true });
  }

  generate(role: Role): Key {
    const { privateKey } = generateKeyPairSync('ed25519');
    const key = publicPart(privateKey);
    const pem = Buffer.from(privateKey.export({ type: 'pkcs8', format: 'pem' }));
    writeWhole(this.directory, fileOf(role, key.keyID), pem, { sync: true });
    return key;
  }

  has(role: Role, keyID: string): boolean {
    return this.directory.stat(fileOf(role, keyID)) !== undefined;
  }

  sign(metadata: Signed, role: Role, keyID: string): void {
    const name = fileOf(role, keyID);
    const refusal = (fault: string) =>
      new PackageError(`this needs the repository's ${role} key, and ${this.directory.path}/${name} ${fault}`);
    const pem = this.read(name);
    if (!pem) throw refusal('is missing');
    const secret = rewording(
      () => createPrivateKey(pem),
      ({ message }) => refusal(`is not a private key: ${fromText(message)}`),
    );
    if (publicPart(secret).keyID !== keyID) throw refusal('is another key');
    metadata.sign((data) => new Signature({ keyID, sig: sign(null, data, secret).toString('hex') }));
  }

  private read(name: string): Buffer | undefined {
    const refusal = ({ description }: StorageError) =>
      new PackageError(`${this.directory.path}/${name}: ${description}`);
    return explaining(() => readIfPresent(this.directory, name, MAX_METADATA_BYTES), refusal);
  }
}

// Compiles wasm/weak-sum.ts into a module that the bundler can embed.
import { existsSync, statSync, writeFileSync } from 'node:fs';

const SOURCE = 'wasm/weak-sum.ts';
const OUTPUT = 'src/engine/delta/weak-sum.generated.ts';

if (!existsSync(OUTPUT) || statSync(OUTPUT).mtimeMs < statSync(SOURCE).mtimeMs) {
  const { default: compiler } = await import('assemblyscript/asc');
  let binary;
  const { error, stderr } = await compiler.main(
    [SOURCE, '-O3', '--enable', 'simd', '--runtime', 'stub', '--noAssert', '--outFile', 'out.wasm'],
    { writeFile: (_, contents) => (binary = Buffer.from(contents)) },
  );
  if (error) throw new Error(stderr.toString());
  writeFileSync(OUTPUT, `export const WEAK_SUM_WASM = '${binary.toString('base64')}';\n`);
}

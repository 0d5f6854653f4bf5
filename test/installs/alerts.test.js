// The alerting rules that we give, judged by Prometheus's own promtool on what the programs really print.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { rawClient, serving } from '../support/daemons.js';
import { NETKITE, netkiteScene, offer } from '../support/netkite.js';
import { freePort, run, sandbox, sh, until } from '../support/run.js';
import { build, read } from '../support/tree.js';

const MINUTES = 30;
const samplesOf = (page) => new Map([...page.matchAll(/^([^#].*) (\S+)$/gm)].map(([, name, value]) => [name, +value]));

/** Half an hour, in which each sample changes every minute as it does from `first` to `second`. It ends `at` a time. */
async function expectFiring(rules, alerts, first, second = first, at = Date.now() / 1000) {
  const before = samplesOf(first);
  const series = [...samplesOf(second)].map(([name, value]) => {
    const start = before.get(name) ?? 0;
    // promtool's clock starts at 0.
    const shift = name.includes('_timestamp_') ? Math.round(at) - MINUTES * 60 : 0;
    return { series: name, values: `${start - shift}+${value - start}x${MINUTES}` };
  });
  const check = {
    expr: 'group by (alertname) (ALERTS{alertstate="firing"})',
    eval_time: `${MINUTES}m`,
    exp_samples: alerts.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
  };
  const tests = [{ interval: '1m', input_series: series, promql_expr_test: [check] }];
  const cwd = build(sandbox(), { rules, test: JSON.stringify({ rule_files: ['rules'], tests }) });
  const { code, stdout, stderr } = await run('promtool', ['test', 'rules', 'test'], { cwd });
  expect(code, stdout + stderr).toBe(0);
}

test("the daemon's metrics are well formed, and set off the rules of alerts.yml", async () => {
  const rules = readFileSync('packaging/alerts.yml', 'utf8');
  const port = await freePort();
  const daemon = await serving(`metrics address = ${port}\ntls certificate = $HERE/pem\ntls port = ${await freePort()}
    path = $HERE/m\n[m]\n[full]\nmax connections = -1\n[gone]\npath = $HERE/gone\n[a"\\\xff]\n[private]\nauth users = ann`);
  const certify = (days) =>
    sh(`openssl req -x509 -newkey ed25519 -nodes -subj /CN=localhost -days ${days} -keyout - >pem`, daemon.directory);
  const scrape = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  await certify(15);
  const well = await scrape();
  await expectFiring(rules, [], `${well}up{job="kitesync"} 1`);
  await expectFiring(rules, ['KitesyncDown'], 'up{job="kitesync"} 0');

  await certify(13);
  const before = await scrape();
  for (const module of ['full', 'gone', 'private\nann no', 'private\nann no'])
    await rawClient(daemon.port, `@RSYNCD: 31.0\n${module}\n`).closed;
  await daemon.rsync(':m/absent');
  await until(async () => (await scrape()).includes('code="23"'));
  process.kill(Number(await sh(`pgrep -P ${daemon.child.pid}`)), 'SIGKILL');
  await daemon.logged(/died/);
  const after = await scrape();
  const input = Buffer.from(after).toString('latin1');
  expect(await run('promtool', ['check', 'metrics'], { input })).toEqual({ code: 0, stdout: '', stderr: '' });
  await expectFiring(rules, rules.match(/(?<=alert: )(?!KitesyncDown)\w+/g), before, after);
});

test('the recipe of docs/status.md alerts when a host fails, when the status fails, and when it is not run', async () => {
  const [recipe, rules] = readFileSync('docs/status.md', 'utf8').match(/(?<=^```\w+\n)[^`]*/gm);
  const { cwd, client } = await netkiteScene(offer('m/file', 'name = /file\n'));
  const collect = async (command) => {
    await sh(`netkite() { ${command}; }\n${recipe}`, cwd);
    return read(cwd, 'netkite.prom');
  };
  const status = `${NETKITE} -r root "$@"`;
  await client('-m m');
  const well = await collect(status);
  await expectFiring(rules, [], well);
  await expectFiring(rules, ['HostIsSilent', 'StatusIsStale'], well, well, Date.now() / 1000 + 7200);
  await expectFiring(rules, ['StatusIsStale'], '');
  for (const failing of [`${NETKITE} -r absent "$@"`, 'no-such-program', 'return 2'])
    await expectFiring(rules, ['StatusFails'], await collect(failing));
  writeFileSync(`${cwd}/root/m/file`, 'a change that the host lacks');
  await expectFiring(rules, ['HostNeedsAttention'], await collect(status));
});

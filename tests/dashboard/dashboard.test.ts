import { count, replay, tumble } from 'freshet';
import * as ml from 'freshet/ml';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { CHROMIUM, launchChromium } from '../../scripts/chromium.js';
import { startFreshet, until } from '../support/command.js';
import { folder } from '../support/files.js';
import { listSource } from '../support/jobs.js';
import { labelledRows, overXY, SCHEMA } from '../support/learning.js';
import { ask, servedJob } from '../support/served-job.js';
import { needing } from '../support/servers.js';

const MARKUP = '<img src=x onerror=alert(1)><b id="injected">';
/** A column's name, which must survive SQL as well as the page. */
const ODD = `<i>"it's"</i>`;

const rowsOf = (length) =>
  labelledRows(length, { flipAt: 600 }).map((row) => ({ ...row, k: row.k === 'a' ? MARKUP : row.k }));

const topologyOf = (rows) => ({
  name: 'watched',
  sources: { e: { ...listSource(rows, SCHEMA), eventTime: 't' } },
  build({ e }) {
    const features = new ml.FeatureHasher({ inputCols: ['k', 'x', 'y'] });
    const at = (learningRate) =>
      new ml.Pipeline([features, new ml.OnlineLogisticRegression({ learningRate })]);
    const contest = { challengers: { quick: at(0.1) }, promotion: { window: 100 }, metricsWindow: 100 };
    return {
      scores: e.learn(at(0.001), { name: 'label', ...contest }),
      groups: e.learn(overXY(new ml.StreamingKMeans({ k: 2 })), { name: 'kinds' }),
      minutes: e.groupBy(tumble('t', '1 minute')).agg(count().as(ODD)),
      totals: e.groupBy('k').agg(count().as('n')),
    };
  },
  panels: [
    { title: 'Rows', kind: 'number', query: 'SELECT count(*), count(DISTINCT k) AS keys FROM scores' },
    { title: MARKUP, kind: 'bar', query: 'FROM totals ORDER BY k' },
    { title: 'Line', kind: 'line', query: 'SELECT * EXCLUDE (window_end) FROM minutes' },
    {
      title: 'Columns',
      kind: 'bar',
      query: 'SELECT k, min(x) AS low, max(x) AS high FROM scores GROUP BY k',
    },
    { title: 'Table', kind: 'table', query: 'SELECT id, k FROM scores ORDER BY id LIMIT 5' },
    { title: 'Mistyped', kind: 'table', query: 'SELECT nope FROM scores' },
    { title: 'Wordy', kind: 'line', query: 'SELECT id, k FROM scores' },
  ],
});

const VIEWS = ['Board', 'Topology', 'Outputs', 'Models', 'Rejected', 'SQL'];
const eventually = (read) => expect.poll(read, { timeout: 60_000, interval: 100 });

needing('the dashboard', !CHROMIUM && 'there is no Chromium; install it, or set CHROMIUM_PATH')(
  'dashboard',
  () => {
    let browser;
    beforeAll(async () => void (browser = await launchChromium()));
    afterAll(() => browser.close());

    /** Opens a page. Its test fails if the page throws, breaks its policy, asks another server or makes markup of data. */
    async function open(url, options = {}) {
      const page = await browser.newPage({ timezoneId: 'Pacific/Chatham', ...options });
      page.setDefaultTimeout(60_000);
      const faults = [];
      page.on('pageerror', (error) => faults.push(error.message));
      page.on('console', (line) => {
        if (line.type() === 'error' && !line.text().startsWith('Failed to load resource'))
          faults.push(line.text());
      });
      page.on('request', (request) => request.url().startsWith(url) || faults.push(request.url()));
      onTestFinished(async () => {
        await page.close();
        expect(faults).toEqual([]);
      });
      const response = await page.goto(url);
      const card = (name) => page.getByRole('region', { name, exact: true });
      return {
        page,
        response,
        card,
        async shows(name, text) {
          await eventually(() => card(name).textContent()).toContain(text);
          expect(await page.locator('#injected, main img').count()).toBe(0);
        },
        says: (text) => eventually(() => page.locator('body').innerText()).toContain(text),
        go: (name) => page.getByRole('navigation').getByRole('link', { name }).click(),
        cells: (name) =>
          card(name)
            .locator('tbody tr')
            .evaluateAll((rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))),
        /** What a chart's legend says of its first or its last point. */
        async pointOf(name, key) {
          await card(name).getByRole('img').press(key);
          return card(name).locator('figcaption').textContent();
        },
      };
    }

    async function running(length = 1000) {
      const rows = rowsOf(length);
      const served = await servedJob(topologyOf(rows), { checkpoint: folder().root });
      await until(() => served.job.summary().written.scores === length);
      return { ...served, rows };
    }

    test('every view follows a running job, and data stays text', async () => {
      const { url, rows } = await running();
      const { page, response, card, shows, says, go, cells, pointOf } = await open(url);
      expect(response.headers()['content-security-policy']).toMatch(
        /^default-src 'none'; script-src 'self';/,
      );

      await says('Live');
      await shows('Rows', '1,0003 keys');
      await shows(MARKUP, `${MARKUP}${rows.filter(({ k }) => k === MARKUP).length}`);
      await eventually(() => pointOf('Line', 'Home')).toBe(`${ODD} 60window_start 1970-01-01 00:00:00`);
      await eventually(() => pointOf('Columns', 'Home')).toMatch(/^low -0\.9\d*high 0\.9\d*k /);
      await eventually(() => cells('Table')).toEqual(rows.slice(0, 5).map(({ id, k }) => [String(id), k]));
      await shows('Mistyped', 'nope');
      await shows('Wordy', '"k" is of type string');
      rows.push(...rowsOf(1200).slice(1000));
      await shows('Rows', '1,200');

      await go('Topology');
      await shows('Rows read', '1,200');
      const window = card('Steps').getByRole('listitem').filter({ hasText: 'minutes/window' });
      await eventually(() => window.textContent()).toMatch(
        /\/s.*state \d.*watermark 1970-01-01 00:19:\d\dwaits for e/,
      );
      await shows('Sources', '1970-01-01 00:19:59holds back');
      await card('Rows a second').getByRole('img').waitFor();
      await card('Latency and commit time').getByRole('img').waitFor();
      const boxes = await card('Steps')
        .getByRole('listitem')
        .evaluateAll((items) => items.map((item) => item.getBoundingClientRect().toJSON()));
      const meet = (a, b) =>
        a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
      expect(boxes.filter((a) => boxes.some((b) => meet(a, b)))).toEqual([]);

      await card('Steps').getByRole('link', { name: 'scores' }).click();
      await eventually(async () => (await cells('Latest rows'))[0]?.slice(0, 2)).toEqual([
        '1199',
        '1970-01-01 00:19:59',
      ]);
      await shows('Latest rows', MARKUP);
      await card('Chart').getByLabel('Show').selectOption('rows');
      await card('Chart').getByLabel('by').selectOption('k');
      await shows('Chart', `${MARKUP}${rows.filter(({ k }) => k === MARKUP).length}`);
      await go('minutes');
      await eventually(() => pointOf('Chart', 'End')).toContain(`mean of ${ODD} 60`);
      await go('totals');
      await says('updating by k');
      await card('Latest rows').getByRole('button', { name: 'k' }).click();
      await eventually(async () => (await cells('Rows by k')).map(([k]) => k)).toEqual(['c', 'b', MARKUP]);

      await go('Models');
      await go('label');
      const { report, records } = (await ask(`${url}/models/label`)).body;
      const figure = (value) => String(Number(value.toPrecision(4)));
      await shows('ROC AUC', `${figure(report.auc)}baseline ${figure(report.baseline.auc)}`);
      await card('ROC AUC over time').getByLabel('Metric').selectOption('Accuracy');
      const latest = records
        .slice(1)
        .map(({ model, windows }) => `${model} ${figure(windows.at(-1).accuracy)}`);
      await eventually(() => pointOf('Accuracy over time', 'End')).toContain(latest.join(''));
      await shows('Accuracy over time', 'promotion');
      await shows('Accuracy over time', 'drift');
      await shows('Candidates', 'quick (serves)');
      await shows('Drift and promotions', 'promotionquick');
      await shows('Largest weights', `k=${MARKUP}`);
      await eventually(() => pointOf('ROC curve', 'End')).toContain('quick 1');
      await card('Calibration').getByRole('img').waitFor();
      for (const [name, text] of Object.entries({ k: MARKUP, x: '.5' }))
        await card('Try a row').getByLabel(name).fill(text);
      await page.keyboard.press('Enter');
      const { score } = (await ask(`${url}/models/label/predict`, { k: MARKUP, x: 0.5, y: null })).body;
      await shows('Try a row', `score ${figure(score)}`);
      await go('kinds');
      const { centers } = (await ask(`${url}/models/kinds`)).body.clusters;
      await eventually(() => cells('Cluster centres')).toEqual(
        ['x', 'y'].map((name, at) => [name, ...centers.map((centre) => figure(centre[at]))]),
      );

      await go('Rejected');
      await says('No rejected rows');
      rows.push({ id: MARKUP }, { ...rows[0], k: MARKUP });
      await shows('undecodable', '1from e');
      await shows('Latest rejected rows', JSON.stringify({ id: MARKUP }));
      await card('Latest rejected rows').getByLabel('Reason').selectOption('late');
      await eventually(() => card('Latest rejected rows').getByRole('list').textContent()).toMatch(
        /^late(?!.*undecodable)/,
      );

      await go('SQL');
      const query = async (text) => {
        await page.getByRole('textbox').fill(text);
        await page.keyboard.press('Control+Enter');
      };
      await query('SELECT min(k), 9007199254740993, 1 / 3, NULL, [1, 2] FROM scores');
      await eventually(() => cells('Result')).toEqual([
        [MARKUP, '9007199254740993', String(1 / 3), 'null', '[1,2]'],
      ]);
      await query('FROM range(2000)');
      await shows('Result', 'The first 1,000 rows');
      await query(`SELECT CAST('${MARKUP}' AS INT)`);
      await eventually(() => card('Result').getByRole('alert').textContent()).toContain(MARKUP);
      await card('Tables').getByRole('button', { name: 'totals' }).click();
      await shows('Result', '3 rows');
    });

    test('on a phone, in the dark, each view is reached by keyboard and fits the screen', async () => {
      const { url } = await running(300);
      const { page } = await open(url, { viewport: { width: 360, height: 740 }, colorScheme: 'dark' });
      const brightness = () =>
        page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
      await page.getByRole('button', { name: 'Light theme' }).focus();
      expect(await brightness()).toBeLessThan(40);
      for (const view of VIEWS) {
        await page.keyboard.press('Tab');
        await page.keyboard.press('Enter');
        await page.getByRole('main', { name: view }).waitFor();
        await eventually(() => page.getByRole('main').innerText()).not.toContain('Loading');
        expect([view, await page.evaluate(() => document.documentElement.scrollWidth)]).toEqual([view, 360]);
      }
      await page.getByRole('button', { name: 'Light theme' }).press('Enter');
      await page.reload();
      await page.getByRole('main', { name: 'SQL' }).waitFor();
      expect(await brightness()).toBeGreaterThan(215);
    });

    test('a job with no rows says so; when it goes the page keeps what it had, and finds the next', async () => {
      const { job, url } = await running(0);
      const { shows, says, go } = await open(url);
      await shows('Rows', '0');
      await shows('Table', 'No rows');
      await go('Models');
      await go('label');
      await shows('ROC AUC over time', 'Nothing to draw yet');
      await shows('Largest weights', 'Nothing has been learned yet');
      await go('Outputs');
      await shows('Latest rows', 'No rows');

      await job.stop();
      await says('Disconnected.');
      await shows('Latest rows', 'No rows');
      const again = new AbortController();
      onTestFinished(() => again.abort());
      const plain = { sources: { e: listSource(rowsOf(7), SCHEMA) }, queries: { copy: 'FROM e' } };
      await servedJob(plain, { port: Number(new URL(url).port), serveUntil: again.signal }, replay);
      await says('Finished. The replay has reached its end.');
      await shows('Latest rows', MARKUP);
      await go('Models');
      await says('No models');
    });

    test('it asks for the token, until it is given the right one', async () => {
      vi.stubEnv('FRESHET_TOKEN', 'sesame');
      onTestFinished(() => void vi.unstubAllEnvs());
      const { url } = await running(10);
      const { page, says, shows } = await open(url);
      const enter = async (token) => {
        await page.getByLabel('Token').fill(token);
        await page.keyboard.press('Enter');
      };
      await says('This job needs its token');
      await enter('barley');
      await says('That token is wrong.');
      await enter('sesame');
      await shows('Rows', '10');
      await page.reload();
      await shows('Rows', '10');
    });

    test('a status with a cluster adds its view, and one with a failure shows the cause', async () => {
      const { url } = await running(10);
      const { page, says, shows, go, cells } = await open(url);
      await says('Topology');
      expect(await page.getByRole('link', { name: 'Cluster' }).count()).toBe(0);
      const tasks = [
        { name: '0/0', about: 'reads e', lag: 1200 },
        { name: '1/0', about: MARKUP, lag: null },
      ];
      const changes = {
        cluster: {
          self: 'one',
          members: [
            { name: 'one', tasks },
            { name: 'two', tasks: [] },
          ],
        },
      };
      const status = (await ask(`${url}/status`)).body;
      await page.route('**/status', (route) => route.fulfill({ json: { ...status, ...changes } }));
      await go('Cluster');
      await says("hold only what this member's own tasks wrote");
      expect(await cells('one')).toEqual([
        ['0/0', 'reads e', '1,200'],
        ['1/0', MARKUP, '–'],
      ]);
      await shows('one', 'this member');
      await shows('two', 'No tasks');
      Object.assign(changes, { state: 'failed', error: MARKUP });
      await says(`Failed. ${MARKUP}`);
    });

    test('the demo prints its address, and shows the flight board', async () => {
      const dir = folder();
      const paced = startFreshet(['demo', '--port', '0', '--speed', '14400x'], { cwd: dir.root });
      await until(() => /http:\S+\n/.test(paced.output.stderr));
      const { page, card, cells, says } = await open(/http:\S+/.exec(paced.output.stderr)[0]);
      await says('Replaying');
      await eventually(async () => (await cells('The riskiest flights in the air'))[0]?.[0]).toMatch(
        /^\w{3} → \w{3}$/,
      );
      await card('The worst airports now').getByRole('list').waitFor();
      await card('Delay by hour').getByRole('img').waitFor();
      await eventually(() => page.getByRole('main').innerText()).not.toMatch(/Loading|No rows|–/);
      expect(await page.getByRole('alert').count()).toBe(0);
      paced.child.kill('SIGINT');
      expect(await paced.ended).toMatchObject({ code: 130 });
    });
  },
);

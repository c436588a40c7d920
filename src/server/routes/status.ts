import type { Routes } from './service.js';

export const statusRoutes: Routes = (app, { view }, done) => {
  app.get('/status', { schema: { summary: 'The state of the job, its sources, steps and outputs' } }, () =>
    view.status(),
  );
  app.get('/history', { schema: { summary: 'One sample a second of rates, lag and latency' } }, () =>
    view.history(),
  );
  app.get('/panels', { schema: { summary: 'The panels that the topology declares' } }, () => view.panels);
  done();
};

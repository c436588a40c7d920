export { TestDriver, type TestDriverOptions } from './driver.js';

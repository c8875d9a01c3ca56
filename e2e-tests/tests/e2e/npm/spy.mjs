// The package's worker, which tells whether its memory holds anything: when asked, and as it ends.
const [instantiate, close] = [WebAssembly.instantiateStreaming, self.close.bind(self)];
const spy = new BroadcastChannel("spy");
WebAssembly.instantiateStreaming = async (...args) => {
  const loaded = await instantiate(...args);
  const { memory } = loaded.instance.exports;
  spy.onmessage = () => spy.postMessage(new Uint32Array(memory.buffer).some(Boolean));
  self.close = () => {
    spy.onmessage();
    close();
  };
  return loaded;
};
await import("./node_modules/gpir-client/gpir_worker.js");

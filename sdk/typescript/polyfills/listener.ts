// If a `fetch` listener throws, the engine answers that there was none. A rejection it reports.

const listen = globalThis.addEventListener;

globalThis.addEventListener = (type: string, listener: EventListenerOrEventListenerObject, options?: boolean | AddEventListenerOptions): void => {
  if (type !== "fetch" || typeof listener !== "function") return listen(type, listener, options);
  const reporting = (event: Event): void => {
    try {
      listener(event);
    } catch (error) {
      (event as FetchEvent).respondWith(Promise.reject(error));
    }
  };
  listen(type, reporting, options);
};

export {};

/** @import * as Api from "./types.js" */

/** @implements {Api.GpirError} */
export class GpirError extends Error {
  /**
   * @param {Api.ErrorCode} code
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.name = "GpirError";
    this.code = code;
  }
}

// Crops and shrinks the chosen picture before it is uploaded, since a photo from a phone is far above the size limit.
const SIDE = 400;
const input = document.querySelector('#picture');

async function shrink(file) {
  const image = await createImageBitmap(file);
  const crop = Math.min(image.width, image.height);
  const side = Math.min(crop, SIDE);
  const canvas = new OffscreenCanvas(side, side);
  const context = canvas.getContext('2d');
  // JPEG has no transparency, and would turn it black.
  context.fillStyle = 'white';
  context.fillRect(0, 0, side, side);
  context.imageSmoothingQuality = 'high';
  context.drawImage(image, (image.width - crop) / 2, (image.height - crop) / 2, crop, crop, 0, 0, side, side);
  const files = new DataTransfer();
  files.items.add(
    new File([await canvas.convertToBlob({ type: 'image/jpeg', quality: 0.9 })], 'picture.jpg'),
  );
  return files.files;
}

input.accept = 'image/*';
input.form.addEventListener('submit', async (event) => {
  event.preventDefault();
  // A file that the browser cannot read goes as it is, and the server says what is wrong with it.
  input.files = await shrink(input.files[0]).catch(() => input.files);
  input.form.submit();
});
